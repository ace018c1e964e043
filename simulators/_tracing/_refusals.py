"""Why a function cannot be traced, and at which line of the user's code."""

import linecache
import os
import re
import sysconfig
import traceback
from collections.abc import Iterable
from pathlib import Path
from types import FrameType
from typing import NamedTuple

import numpy as np

from .._errors import DefinitionError

_OWN_FOLDER = f"{Path(__file__).parents[1]}{os.sep}"
_LIBRARY_FOLDERS = (*(sysconfig.get_path(kind) + os.sep for kind in ("stdlib", "purelib", "platlib")), "<frozen")

# A quoted line of the user's code is cut to this many characters.
_LONGEST_QUOTE = 160

USE_NUMPY = "Write it with arithmetic and NumPy's functions, such as np.where for a branch"


class Place(NamedTuple):
    """A line of code that was running."""

    file: str
    line: int
    module: str

    @property
    def text(self) -> str:
        """The line itself, or nothing if its file cannot be read."""
        linecache.checkcache(self.file)
        return linecache.getline(self.file, self.line).strip()


def places_of(frames: Iterable[tuple[FrameType, int]]) -> list[Place]:
    """Where some frames were, leaving out those of this package."""
    places = [Place(frame.f_code.co_filename, line, str(frame.f_globals.get("__name__"))) for frame, line in frames]
    return [place for place in places if not place.file.startswith(_OWN_FOLDER)]


class UntraceableError(Exception):
    """A function did something that no formula can. `reads` has the inputs whose values it wanted, if any."""

    def __init__(self, cause: str, advice: str = USE_NUMPY, reads: frozenset[str] = frozenset()) -> None:
        super().__init__(cause)
        self.cause = cause
        self.advice = advice
        self.reads = reads
        self.places: list[Place] = []  # from the function inwards

    @classmethod
    def from_exception(cls, error: BaseException) -> "UntraceableError":
        """The refusal for an exception of any other kind, which the function raised when it was given stand-ins."""
        refusal = cls(f"raised {type(error).__name__}: {str(error)[:_LONGEST_QUOTE]}".rstrip(".: "))
        refusal.places = places_of(traceback.walk_tb(error.__traceback__))
        return refusal

    def explained(self) -> DefinitionError:
        """The error for the user, with their line and the two ways out."""
        cause = self.cause
        advice = self.advice
        where = "Its function"
        quote = ""
        if self.places:
            # A function that is itself installed has no frame outside the libraries.
            own = [place for place in self.places if not place.file.startswith(_LIBRARY_FOLDERS)]
            place = own[-1] if own else self.places[0]
            where = f"At {place.file}, line {place.line}, its function"
            quote = f"\n    {place.text[:_LONGEST_QUOTE]}\n" if place.text else ""
            called = self.places[self.places.index(place) + 1 :]
            library = called[0].module.partition(".")[0] if called else "numpy"
            if library != "numpy":
                cause = f"calls {library}, which cannot be traced"
                advice = USE_NUMPY
            elif self.reads:
                advice = _advice_on(place.text) or advice
        return DefinitionError(
            f"It cannot be made exact. {where} {cause}.{quote or ' '}{advice}. "
            "Or replace exact with cost=0, which emulates any cheap function on free runs."
        )


def _advice_on(line: str) -> str | None:
    """What to write in place of a call on this line that is known to need real numbers."""
    from_math = re.search(r"\bmath\.(\w+)\(", line)
    if from_math and hasattr(np, from_math[1]):
        return f"Write np.{from_math[1]} in place of math.{from_math[1]}"
    if re.search(r"\b(if|while)\b", line):
        return None
    extreme = re.search(r"(?<![\w.])(max|min)\(|\bnp\.a?(max|min)\([\[(]", line)
    if extreme:
        name = extreme[1] or extreme[2]
        return f"Write np.{name}imum(a, b) for the {name}imum of two values, and np.{name}(field) for that of a field"
    if re.search(r"(?<![\w.])float\(", line):
        return "Leave out the call of float"
    if re.search(r"\bnp\.(as)?array\(", line):
        return "Leave out np.array and np.asarray, or write np.stack to join several values"
    return None

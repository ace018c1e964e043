"""Warning of each trouble of a loop or a formula once, however many batches of points a call takes."""

import contextlib
import threading
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field

from .._errors import EmulationWarning
from ._gaps import GapFinding, word_gaps
from ._loops import Finding, word_findings

# Its attribute `findings` is where this thread's findings are being gathered, if anywhere.
_this_thread = threading.local()


@dataclass(eq=False)
class GatheredWarnings:
    """Gathers what the batches of one call find, to say it once. Batches that run later, lazily, each say their own."""

    _findings: list[Finding | GapFinding] = field(default_factory=list)
    _said: bool = False

    @contextlib.contextmanager
    def gathering(self) -> Iterator[None]:
        """Keep whatever `warn_of_findings` is given on this thread, until `say` is called."""
        before = getattr(_this_thread, "findings", None)
        _this_thread.findings = None if self._said else self._findings
        try:
            yield
        finally:
            _this_thread.findings = before

    def say(self) -> None:
        """Warn of all that has been gathered."""
        self._said = True
        of_loops = word_findings([each for each in self._findings if isinstance(each, Finding)])
        of_formulas = word_gaps([each for each in self._findings if isinstance(each, GapFinding)])
        for remark in (*of_loops, *of_formulas):
            warnings.warn(remark, EmulationWarning, stacklevel=4)


def warn_of_findings(findings: list[Finding | GapFinding]) -> None:
    """Warn of these findings at once, unless a GatheredWarnings is gathering on this thread."""
    gathered = getattr(_this_thread, "findings", None)
    if gathered is None:
        GatheredWarnings(findings).say()
    else:
        gathered.extend(findings)

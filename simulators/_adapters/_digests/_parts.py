"""A digest as a journal holds it, and how two are compared.

It is a list of parts, each written VALUE-KEY, as in "203a715d2e40-py3.11 2-edition 9c0d11aa-out3fa9c2". Two digests
differ where both have a part with the same key and another value. So a digest can gain a part, and the older ones that
lack it are not called different.

| Key | Value |
| --- | --- |
| py3.11 | The code and the files, as that version of Python compiles them. |
| edition | How that part was made. A digest of the first edition has no other part. |
| inNAMES, outNAMES | The order of the inputs or outputs. NAMES is a hash of their set, so a renaming is no change. |
| was | What the first edition gives, or gave, for the same simulator. There may be several. |
"""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

_CODE = "py"
_EDITION = "edition"
_INPUTS = "in"
_OUTPUTS = "out"
_WAS = "was"

# A hash of names has this many hexadecimal digits. Every run's line holds up to four, and only a few are ever compared.
_NAME_DIGITS = 8


class _Part(NamedTuple):
    value: str
    key: str


@dataclass(frozen=True, slots=True)
class Digest:
    """The parts of a digest. Its `str` is what a journal holds."""

    parts: tuple[_Part, ...]

    @classmethod
    def read(cls, text: str) -> "Digest":
        halves = [word.rpartition("-") for word in text.split()]
        return cls(tuple(_Part(value, key) for value, _, key in halves))

    @classmethod
    def of(cls, code: str, *, inputs: Sequence[str], outputs: Sequence[str]) -> "Digest":
        """A digest of the second edition. `inputs` and `outputs` are the names whose order may count."""
        orders = [
            _Part(_hash_of(names), prefix + _hash_of(sorted(names)))
            for prefix, names in ((_INPUTS, inputs), (_OUTPUTS, outputs))
            if len(names) > 1
        ]
        return cls((*cls.read(code).parts, _Part("2", _EDITION), *orders))

    def __str__(self) -> str:
        return " ".join(f"{value}-{key}" for value, key in self.parts)

    @property
    def is_first_edition(self) -> bool:
        return all(part.key != _EDITION for part in self.parts)

    @property
    def code(self) -> tuple[_Part, ...]:
        return tuple(part for part in self.parts if part.key.startswith(_CODE))

    @property
    def former(self) -> list["Digest"]:
        """The digests of the first edition that stand for the same simulator."""
        return [Digest.read(part.value) for part in self.parts if part.key == _WAS]

    def formerly(self, digests: Iterable["Digest"]) -> "Digest":
        """This digest, which also answers to these of the first edition."""
        parts = [*self.parts, *(_Part(str(digest), _WAS) for digest in digests)]
        return Digest(tuple(dict.fromkeys(parts)))

    def without(self, *keys: str) -> "Digest":
        return Digest(tuple(part for part in self.parts if not part.key.startswith(keys)))

    def with_outputs_by_name(self) -> "Digest":
        """The digest of a run whose outputs came with their names, so that their order does not count."""
        return self.without(_OUTPUTS)

    def in_place_of(self, earlier: str | None) -> "Digest":
        """What a run's digest becomes when the user says that this simulator gives the same results."""
        was_by_position = any(part.key.startswith(_OUTPUTS) for part in Digest.read(earlier or "").parts)
        return self if was_by_position else self.with_outputs_by_name()


def _hash_of(names: Sequence[str]) -> str:
    return hashlib.sha256(json.dumps(list(names)).encode()).hexdigest()[:_NAME_DIGITS]


def _keys_in_dispute(texts: Iterable[str | None]) -> list[str]:
    """The keys for which these digests have more than one value."""
    digests = [Digest.read(text) for text in set(texts) if text]
    recognised = {former for digest in digests for former in digest.former}
    values = defaultdict(set)
    for digest in set(digests) - recognised:
        for value, key in digest.without(_WAS, _EDITION).parts:
            values[key].add(value)
    return [key for key, found in values.items() if len(found) > 1]


def digests_differ(digests: Iterable[str | None]) -> bool:
    """Whether these digests show that a simulator has changed."""
    return bool(_keys_in_dispute(digests))


def only_order_differs(digests: Iterable[str | None]) -> bool:
    """Whether these digests differ in nothing but the order of a model's inputs or outputs."""
    return all(key.startswith((_INPUTS, _OUTPUTS)) for key in _keys_in_dispute(digests))


def order_differs(digests: Iterable[str | None]) -> bool:
    """Whether these digests differ in the order of a model's inputs or outputs, whatever else they differ in."""
    return any(key.startswith((_INPUTS, _OUTPUTS)) for key in _keys_in_dispute(digests))


def same_code(earlier: str | None, present: str | None) -> bool:
    """Whether a run is known to have been made by the present simulator."""
    if not (earlier and present):
        return False
    then = Digest.read(earlier)
    now = Digest.read(present)
    return then in now.former or (then.code == now.code and not digests_differ([earlier, present]))

"""`{name}` and `{name:.4e}` in arguments and input files. Braces around anything else are left alone."""

import re
from collections.abc import Iterable, Mapping

from .._errors import DefinitionError

_FORMAT = r"[+ ]?0?\d*(?:\.\d+)?[eEfFgGd]"


def _pattern(names: Iterable[str]) -> re.Pattern[str]:
    return re.compile(rf"\{{({'|'.join(map(re.escape, names))})(?::({_FORMAT}))?\}}")


def _render(value: float, spec: str | None) -> str:
    if not spec:
        return repr(value)
    return format(round(value) if spec.endswith("d") else value, spec)


def used(texts: Iterable[str], names: Iterable[str]) -> set[str]:
    pattern = _pattern(names)
    return {match[1] for text in texts for match in pattern.finditer(text)}


def as_sent(texts: Iterable[str], values: Mapping[str, float]) -> dict[str, float]:
    """The values rounded by every format that they pass through, so that all their placeholders agree."""
    formats = [match for text in texts for match in _pattern(values).findall(text)]
    sent = dict(values)
    for _ in range(len(formats) + 1):
        before = dict(sent)
        for name, spec in formats:
            sent[name] = float(_render(sent[name], spec))
        if sent == before:
            return sent
    raise DefinitionError("The placeholders for one input have formats that round it differently. Use one format.")


def fill(text: str, values: Mapping[str, float]) -> str:
    return _pattern(values).sub(lambda match: _render(values[match[1]], match[2]), text)

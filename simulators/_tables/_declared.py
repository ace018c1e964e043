"""Headers that a program spreads over several lines, or writes in words of its own."""

import re
from collections.abc import Callable, Sequence

from ._headers import Header
from ._names import clean, split_unit
from ._splitting import SPACES

_TECPLOT = re.compile(r"\s*+VARIABLES\s*+=", re.IGNORECASE)
# What may stand between Tecplot's variables and its rows. It starts with a word, or continues a list in brackets.
_TECPLOT_RECORD = re.compile(r"\s*+(?:[A-Za-z#]|$)")
_NOT_BY_POINTS = re.compile(r"BLOCK\b|\b(?:E|ELEMENTS)\s*+=", re.IGNORECASE)
_GRACE_AXIS = re.compile(r'@\s*+([xy])axis\s++label\s++"(.*)"')
_GRACE_LEGEND = re.compile(r'@\s*+(?:s|legend string )(\d{1,5})(?:\s++legend)?\s++"(.*)"')
_PROBES = re.compile(r"#\s*+Probe((?:\s++\d++)++)\s*+$")
_NUMBERED = re.compile(r"\s*+[#%!]\s*+(?:col(?:umn)?\.?\s*+)?[(\[]?(\d{1,5})[)\]]?\s*+[:=.\s]\s*+(\S.*)", re.IGNORECASE)
_CALCULIX = re.compile(r"\s*+[a-z ]++\(([\w., ]++)\) for set (\S++) and time")

# The first line of any of them. One pattern is tried on each line of a log, since that is quicker than five.
_START = re.compile(r"\s*+(?:(?i:VARIABLES)\s*+=|@|[#%!]|[a-z ]++\()")


def declared_header(lines: Sequence[str], index: int) -> Header | None:
    """The header of a known kind that starts at this line, if one does."""
    if not _START.match(lines[index]):
        return None
    return next(filter(None, (read(lines, index) for read in _READERS)), None)


def _end_of(lines: Sequence[str], start: int, goes_on: Callable[[str], object]) -> int:
    return next((index for index in range(start, len(lines)) if not goes_on(lines[index])), len(lines))


def _tecplot(lines: Sequence[str], index: int) -> Header | None:
    """`VARIABLES = "x", "y"`, where further names may follow on lines of their own."""
    start = _TECPLOT.match(lines[index])
    if not start:
        return None
    end = _end_of(lines, index + 1, lambda line: line.lstrip().startswith(('"', ",")))
    text = " ".join([lines[index][start.end() :], *lines[index + 1 : end]])
    headings = [clean(name) for name in re.findall(r'"[^"]*+"|[^\s,"]++', text)]
    zone_end = _end_of(lines, end, lambda line: _TECPLOT_RECORD.match(line) and not _TECPLOT.match(line))
    zone = re.sub(r'"[^"]*+"', "", " ".join(lines[end:zone_end]))
    fault = "is of a zone in blocks or with elements. Write it by points" if _NOT_BY_POINTS.search(zone) else ""
    return Header(index, end, headings, SPACES, fault=fault)


def _grace(lines: Sequence[str], index: int) -> Header | None:
    """The labels of the axes and the legends, in a file for Grace such as GROMACS writes."""
    if not lines[index].startswith("@") or (index and lines[index - 1].startswith("@")):
        return None
    end = _end_of(lines, index, lambda line: line.startswith("@"))
    axes = {match[1]: match[2] for match in map(_GRACE_AXIS.match, lines[index:end]) if match}
    legends = {int(match[1]): match[2] for match in map(_GRACE_LEGEND.match, lines[index:end]) if match}
    if not legends and "y" not in axes:
        return None
    names = [legends.get(series, "") for series in range(max(legends) + 1)] if legends else [axes["y"]]
    # The label of the y axis has a unit for each series, as in "(kJ/mol), (K)", or one for them all.
    units = re.findall(r"\([^()]++\)", axes.get("y", ""))
    if len(units) == len(names):
        names = [name if split_unit(name).unit else f"{name} {unit}" for name, unit in zip(names, units, strict=True)]
    return Header(index, end, [clean(name) for name in (axes.get("x", ""), *names)], SPACES)


def _probes(lines: Sequence[str], index: int) -> Header | None:
    """OpenFOAM's `# Probe 0 1 2`, above `# Time`."""
    probes = _PROBES.match(lines[index])
    if not probes or "".join(lines[index + 1 : index + 2]).split() != ["#", "Time"]:
        return None
    return Header(index, index + 2, ["Time", *probes[1].split()], SPACES)


def _numbered(lines: Sequence[str], index: int) -> Header | None:
    """A comment for each column, as in `# Column 1: time` and `# Column 2: height`."""
    headings: list[str] = []
    while index + len(headings) < len(lines):
        match = _NUMBERED.match(lines[index + len(headings)])
        if not match or int(match[1]) != len(headings) + 1 or match[2][0] in "0123456789+-.":
            break
        headings.append(clean(match[2]))
    return Header(index, index + len(headings), headings, SPACES, is_comment=True) if len(headings) > 1 else None


def _calculix(lines: Sequence[str], index: int) -> Header | None:
    """`total force (fx,fy,fz) for set TOP and time 1.0`. The rows of a set of nodes start with the node."""
    match = _CALCULIX.match(lines[index])
    if not match:
        return None
    headings = [clean(name) for name in match[1].split(",")]
    first_row = next((line for line in lines[index + 1 : index + 3] if line.strip()), "")
    if len(first_row.split()) == len(headings) + 1:
        headings.insert(0, "node")
    return Header(index, index + 1, headings, SPACES, subject=match[2])


_READERS = (_tecplot, _grace, _probes, _numbered, _calculix)

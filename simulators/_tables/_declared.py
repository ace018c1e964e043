"""Headers that a program spreads over several lines, or writes in words of its own."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

from ._headers import Header
from ._names import WantedNames, clean, split_unit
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
_FLUENT = re.compile(r"\s*+(iter\s.*\s)time/iter\s*+$")
_TIME_COMMENT = re.compile(r"#\s*+Time\s")
# A heading with any kinds that it lists, as in "forces(pressure viscous)". "areaAverage(U)" lists none.
_WITH_KINDS = re.compile(r"(\w++)\((\w++(?:,? \w++)++)\)|\S++")
_NUMBER_OR_VECTOR = re.compile(r"\([^()]*+\)|[^\s()]++")
# The components of a vector, a symmetric tensor and a tensor, by their number. A plain number has one, with no name.
_COMPONENTS = {
    1: [""],
    3: ["_x", "_y", "_z"],
    6: ["_xx", "_xy", "_xz", "_yy", "_yz", "_zz"],
    9: [f"_{row}{column}" for row in "xyz" for column in "xyz"],
}

# The first line of any of them. One pattern is tried on each line of a log, since that is quicker than one for each.
_START = re.compile(r"\s*+(?:(?i:VARIABLES)\s*+=|@|[#%!]|iter\s|[a-z ]++\()")


def declared_header(lines: Sequence[str], index: int, wanted: WantedNames) -> Header | None:
    """The header of a known kind that starts at this line, if one does and it has a wanted column."""
    if not _START.match(lines[index]):
        return None
    header = next(filter(None, (read(lines, index) for read in _READERS)), None)
    whole = header or _times(lines, index)
    by_component = whole and _by_component(whole, "".join(lines[whole.end : whole.end + 1]))
    if whole and by_component and wanted.count_in(by_component.headings) > wanted.count_in(whole.headings):
        return by_component
    return header if header and wanted.count_in(header.headings) else None


def _times(lines: Sequence[str], index: int) -> Header | None:
    """OpenFOAM's `# Time forces(pressure viscous)`, as Time, forces_pressure and forces_viscous."""
    if not _TIME_COMMENT.match(lines[index]):
        return None
    headings = []
    for match in _WITH_KINDS.finditer(lines[index], 1):
        kinds = (match[2] or "").replace(",", " ").split()
        headings += [f"{match[1]}_{kind}" for kind in kinds] or [match[0]]
    return Header(index, index + 1, headings, SPACES, is_comment=True)


def _by_component(header: Header, first_row: str) -> Header | None:
    """The header with U_x, U_y and U_z for each heading U that stands above a vector."""
    sizes = [len(cell.strip("()").split()) for cell in _NUMBER_OR_VECTOR.findall(first_row)]
    if len(sizes) != len(header.headings) or not set(sizes) <= _COMPONENTS.keys():
        return None
    sized = zip(header.headings, sizes, strict=True)
    return replace(header, headings=[heading + part for heading, size in sized for part in _COMPONENTS[size]])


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
    fault = (
        "is a Tecplot zone in blocks or with elements, which cannot be read. Write it by points"
        if _NOT_BY_POINTS.search(zone)
        else ""
    )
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


def _fluent(lines: Sequence[str], index: int) -> Header | None:
    """Fluent's console, whose last heading, `time/iter`, stands above the time and the iterations that are left."""
    match = _FLUENT.match(lines[index])
    if not match:
        return None
    headings = match[1].split()
    below = (line.split() for line in lines[index + 1 : index + 2])
    if any(len(cells) == len(headings) + 1 and ":" not in cells[-2] and cells[0].isdigit() for cells in below):
        return None  # another program's time for each iteration
    return Header(index, index + 1, [*headings, "time left", "iterations left"], SPACES)


_READERS = (_tecplot, _grace, _probes, _numbered, _calculix, _fluent)

"""A campaign file as plain tables, and the folder of its campaign. Commands that only read need no more of it."""

import contextlib
import os
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from _linkgasp_common.spelling import advice_on_pasted
from simulators import DefinitionError
from simulators._support import decode, source_files

from ._errors import CampaignError
from ._stored import JOURNAL

TomlTable = dict[str, Any]

# No real campaign file comes near these limits, and a file beyond them could take very long to parse.
LARGEST_FILE = 2**20  # bytes
_DEEPEST = 50
_TOO_DEEP = f"The file's tables or arrays are nested more than {_DEEPEST} deep, which is the limit."

# One part of a dotted key is a bare word, or text in either kind of quotes.
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
# A key such as a.b."c d".e that has `_DEEPEST` dots or more, at the start of a line or after "{", "," or "[".
_LONG_KEY = re.compile(rf"(?:^|[{{,\[])[ \t]*+(?:{_KEY_PART}[ \t]*+\.[ \t]*+){{{_DEEPEST}}}", re.MULTILINE)


def _check_values(value: object, depth: int = 0) -> None:
    """Refuse values that are nested too deeply, and text that no path or command could hold."""
    if depth > _DEEPEST:
        raise CampaignError(_TOO_DEEP)
    if isinstance(value, str) and "\0" in value:
        raise CampaignError(f"The text {value[:40]!r} holds a NUL character. Remove that character.")
    if isinstance(value, dict):
        value = [*value, *value.values()]
    if isinstance(value, list):
        for item in value:
            _check_values(item, depth + 1)


def _advice_at(text: str, problem: str) -> str:
    """What to do about the character at which the parser stopped, if it came from pasting."""
    place = re.search(r"\(at line (\d+), column (\d+)\)$", problem)
    if not place:
        return ""
    rest = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :]
    return "Delete the line of backticks." if rest.startswith("```") else advice_on_pasted(rest[:1])


def _parsed(text: str) -> TomlTable:
    if _LONG_KEY.search(text):  # tomllib's time and memory grow as the square of a key's parts
        raise CampaignError(_TOO_DEEP)
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise CampaignError(_TOO_DEEP) from None
    except ValueError as error:
        problem = f"{str(error)[:300]}. {_advice_at(text, str(error))}".rstrip()
        raise CampaignError(f"A campaign file must be valid TOML, and this file is not: {problem}") from None
    _check_values(tables)
    return tables


@contextlib.contextmanager
def tables_of(path: Path) -> Iterator[TomlTable]:
    """Read the file. The message of any error, here or in the `with` block, starts with the file's name."""
    try:
        with path.open("rb") as file:
            raw = file.read(LARGEST_FILE + 1)
        if len(raw) > LARGEST_FILE:
            raise CampaignError(f"The file is larger than {LARGEST_FILE >> 20} MB, the limit for a campaign file.")
        yield _parsed(decode(raw).replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise CampaignError(f"Cannot read {error.filename or path}: {error.strerror}.") from None
    except (CampaignError, DefinitionError) as error:
        raise CampaignError(f"{path}: {error}") from None


def directory_in(path: Path, directory: str | None) -> Path:
    """The folder that this value of `directory` means, in the file at `path`."""
    return path.absolute().parent / os.path.expanduser(f"runs/{path.stem}" if directory is None else directory)


def existing_campaign_folder(path: Path) -> Path | None:
    """The folder of the file's campaign, if there is one there. None of the file's code is run."""
    with tables_of(path) as tables:
        table = tables.get("campaign", {})
    if not isinstance(table, dict) or not isinstance(table.get("directory"), str | None):
        return None
    folder = directory_in(path, table.get("directory"))
    return folder if os.path.exists(folder / JOURNAL) else None


def files_of_exact_functions(path: Path) -> list[Path]:
    """The code and data files from which the file's exact functions get their formulas. None of them is run."""
    with tables_of(path) as tables:
        models = tables.get("models")
    home = path.absolute().parent
    files = []
    for model in models.values() if isinstance(models, dict) else ():
        if isinstance(model, dict) and model.get("exact") and isinstance(model.get("python"), str):
            files += source_files(model["python"], home)
            data = model.get("files")
            if isinstance(data, list):
                files += [home / name for name in data if isinstance(name, str)]
    return [file for file in dict.fromkeys(files) if os.path.isfile(file)]

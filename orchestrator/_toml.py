"""A campaign file as plain tables, and where it keeps its campaign. It imports nothing heavy."""

import contextlib
import os
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from simulators import DefinitionError

from ._errors import CampaignError
from ._stored import JOURNAL
from ._tables import decode

LARGEST_FILE = 2**20  # bytes
_DEEPEST = 50
_TOO_DEEP = f"Its tables or arrays are nested more than {_DEEPEST} deep."
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_LONG_KEY = re.compile(rf"(?:^|[{{,\[])[ \t]*+(?:{_KEY_PART}[ \t]*+\.[ \t]*+){{{_DEEPEST}}}", re.MULTILINE)


def _check_values(value: Any, depth: int = 0) -> None:
    if depth > _DEEPEST:
        raise CampaignError(_TOO_DEEP)
    if isinstance(value, str) and "\0" in value:
        raise CampaignError(f"The text {value[:40]!r} holds a NUL character.")
    for item in [*value, *value.values()] if isinstance(value, dict) else value if isinstance(value, list) else ():
        _check_values(item, depth + 1)


def _parsed(text: str) -> dict[str, Any]:
    if _LONG_KEY.search(text):  # tomllib's time and memory grow as the square of a key's parts
        raise CampaignError(_TOO_DEEP)
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise CampaignError(_TOO_DEEP) from None
    except ValueError as error:
        raise CampaignError(f"It is not a campaign file in valid TOML: {str(error)[:300]}.") from None
    _check_values(tables)
    return tables


@contextlib.contextmanager
def tables_of(path: Path) -> Iterator[dict[str, Any]]:
    """An error within gains the file's name."""
    try:
        with path.open("rb") as file:
            raw = file.read(LARGEST_FILE + 1)
        if len(raw) > LARGEST_FILE:
            raise CampaignError(f"It is over the {LARGEST_FILE >> 20} MB that a campaign file may be.")
        yield _parsed(decode(raw).replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise CampaignError(f"Cannot read {error.filename or path}: {error.strerror}.") from None
    except (CampaignError, DefinitionError) as error:
        raise CampaignError(f"{path}: {error}") from None


def directory_in(path: Path, directory: str | None) -> Path:
    """The folder that this value of `directory` means, in the file at `path`."""
    return path.absolute().parent / os.path.expanduser(f"runs/{path.stem}" if directory is None else directory)


def begun_by(path: Path) -> Path | None:
    """The folder of the file's campaign, if there is one there. None of the file's code is run."""
    with tables_of(path) as tables:
        table = tables.get("campaign", {})
    if not (isinstance(table, dict) and isinstance(directory := table.get("directory"), str | None)):
        return None
    return folder if os.path.exists((folder := directory_in(path, directory)) / JOURNAL) else None

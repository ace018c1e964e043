"""A program's input file, with placeholders."""

import codecs
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from ..._errors import DefinitionError
from ._placeholders import fill

# The encodings that a byte-order mark shows. The mark of UTF-32 comes first, since it starts with that of UTF-16.
_MARKED_ENCODINGS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}


class Template(NamedTuple):
    """An input file with placeholders. All its other bytes pass through unchanged, whether or not they are UTF-8."""

    text: str
    mark: bytes  # its byte-order mark, if it is in UTF-16 or UTF-32
    permissions: int

    @classmethod
    def read(cls, path: Path) -> "Template":
        try:
            data = path.read_bytes()
            mark = next((mark for mark in _MARKED_ENCODINGS if data.startswith(mark)), b"")
            text = data.removeprefix(mark).decode(_MARKED_ENCODINGS.get(mark, "utf-8"), "surrogateescape")
            return cls(text, mark, path.stat().st_mode & 0o777)
        except (OSError, UnicodeError) as error:
            raise DefinitionError(f"Cannot read the template {path}: {error}.") from None

    def write(self, path: Path, values: Mapping[str, object]) -> None:
        """Write the file, with these values in its placeholders."""
        encoding = _MARKED_ENCODINGS.get(self.mark, "utf-8")
        path.write_bytes(self.mark + fill(self.text, values).encode(encoding, "surrogateescape"))
        path.chmod(self.permissions)

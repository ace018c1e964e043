"""From a file's bytes to its text, in whichever encoding it was saved."""

import codecs
from collections.abc import Sequence

# Those that older spreadsheets save in. The first is taken unless another fits better.
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp850", "mac_roman", "latin-1")
# UTF-32's marks come first, since one of them starts with UTF-16's.
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# This many bytes show whether a file with no mark is UTF-16, in which every other byte of ASCII text is zero.
_BYTES_TO_TELL_UTF16 = 200


def decode(raw: bytes, names: Sequence[str] = ()) -> str:
    """The text of a file. Numbers are ASCII, so a code page is chosen by how many of the `names` it makes appear."""
    for mark, encoding in _BOMS.items():
        if raw.startswith(mark):
            return raw.decode(encoding, "replace")
    start = raw[:_BYTES_TO_TELL_UTF16]
    if start.count(0) > len(start) / 4:
        is_little_endian = start[1::2].count(0) > start[::2].count(0)
        return raw.decode("utf-16-le" if is_little_endian else "utf-16-be", "replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode(_best_code_page(raw, names), "replace")


def _best_code_page(raw: bytes, names: Sequence[str]) -> str:
    telling_names = [name for name in names if not name.isascii()]

    def names_found(code_page: str) -> int:
        text = raw.decode(code_page, "replace") if telling_names else ""
        return sum(name in text for name in telling_names)

    # A log in UTF-8 may have a few bytes of something else.
    return "utf-8-sig" if names_found("utf-8") else max(_CODE_PAGES, key=names_found)

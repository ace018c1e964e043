"""The append-only JSON Lines file that records a campaign. docs/reference/formats.md lists its events.

Each line has a name, which is a digest of its text, and its key "after" names the line that its writer took to be the
last. If two writers append at once, as they can where locks fail, the line that lands second names one that is no
longer the last. That line does not count: every reader passes over it, and its writer is told. An upgrade
rewrites the header, which then keeps its first name under the key "name", since later lines may refer to it.
"""

import contextlib
import hashlib
import json
import os
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO

from ..._errors import CampaignError, log
from ..._stored import JOURNAL, JsonObject, open_own, open_plain, sync_folder, write_synced

FORMAT = 3

# The size of a line's name is part of the format.
_NAME_BYTES = 6

# A reader remembers this much of what it last read, to notice if the file has been cut back or rewritten since.
_TAIL_BYTES = 512


def _as_line(record: JsonObject) -> bytes:
    return json.dumps(record, allow_nan=False, separators=(",", ":")).encode() + b"\n"


def _name_of(line: bytes) -> str:
    return hashlib.blake2b(line.strip(), digest_size=_NAME_BYTES).hexdigest()


def _take_header_name(header: JsonObject, line: bytes) -> str:
    """Return the name that later lines know the header by, and remove it from the header's record."""
    return str(header.pop("name", _name_of(line)))


def _refuse_constant(constant: str) -> None:
    """Refuse NaN and Infinity, which Python's parser takes although JSON does not have them."""
    raise ValueError(f"it holds {constant}")


def _parsed(line: bytes) -> JsonObject:
    """Return the object in a line. Anything else is a ValueError."""
    try:
        record = json.loads(line, parse_constant=_refuse_constant)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
    if not isinstance(record, dict):
        raise ValueError("it is not an event")
    return record


def _is_whole_record(line: bytes) -> bool:
    try:
        return "event" in _parsed(line)
    except ValueError:
        return False


@contextlib.contextmanager
def _replacing(path: Path) -> Iterator[IO[bytes]]:
    """Give a file to write, which takes this name only once it is whole and on the disk."""
    draft = path.with_suffix(".new")
    try:
        with open(open_own(draft, os.O_WRONLY | os.O_TRUNC), "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    sync_folder(path.parent)


class Journal:
    """A journal's file, and how far it has been read. It deals in lines of JSON, and knows nothing of their meaning.

    Anyone may read. Only the holder of the campaign's lock may `hold` the file and append to it.
    """

    def __init__(self, folder: Path) -> None:
        self.path = folder / JOURNAL
        self.written = ""  # the name of the last line that this object set out to write
        self._held: int | None = None  # the writer's descriptor
        self._inode: int | None = None  # of the file that was last read
        self.rewind()

    def rewind(self) -> None:
        """Forget what has been read, so that the next reading begins with the header."""
        self.format = FORMAT
        self.last = ""  # the name of the last line that counts
        self._offset = 0  # the end of the last whole line that was read
        self._line_count = 0
        self._tail = b""  # the bytes just before `_offset`
        self._counted: dict[str, bool] = {}  # for the name of each line that was read, whether it counts

    def create(self, header: JsonObject) -> None:
        with _replacing(self.path) as file:
            file.write(_as_line(header))

    def damage_error(self, line: int, cause: object) -> CampaignError:
        """Return the error for a line, given by its number, that cannot be read or makes no sense."""
        return CampaignError(
            f"{self.path} is damaged at line {line} ({cause}). Restore the file from a backup, or correct that line."
        )

    def read(self) -> Iterator[tuple[int, JsonObject]]:
        """Yield the number and the record of each line that counts and has not been read yet.

        A last line that was cut short is passed over. If what was read before is no longer there, as after an upgrade
        or a write that failed, the reading begins again with the header.
        """
        with self._open() as file:
            self._rewind_if_changed(file.fileno())
            file.seek(self._offset)
            for line in file:
                number = self._line_count + 1
                is_header = self._offset == 0
                try:
                    record = _parsed(line) if line.strip() else None
                except ValueError as error:
                    if not is_header and _is_last(line, file):
                        return
                    raise self.damage_error(number, error) from None
                if is_header:
                    self._check_header(record or {})
                self._advance(line, number)
                if record is None:
                    continue
                after = str(record.pop("after", self.last))
                name = _take_header_name(record, line) if is_header else _name_of(line)
                if self._add_to_chain(name, after):
                    yield number, record
        if self._offset == 0:
            raise self.damage_error(1, "the file is empty")

    def _open(self) -> IO[bytes]:
        if self._held is not None:
            return open(self._held, "rb", closefd=False)
        try:
            if os.path.isfile(self.path):
                return self.path.open("rb")
        except OSError as error:
            raise CampaignError(f"Cannot read {self.path}: {error.strerror}.") from None
        if self.path.parent.suffix == ".toml" and os.path.isfile(self.path.parent):
            raise CampaignError(
                f"{self.path.parent} is a campaign file, not a campaign folder. Open it with Campaign.from_file."
            )
        if not os.path.exists(self.path.parent):
            raise CampaignError(
                f"{self.path.parent} does not exist, so it is not a campaign folder. Check the path. If the campaign "
                "has not begun, begin it with linkgasp run, ask or import."
            )
        raise CampaignError(
            f"{self.path.parent} is not a campaign folder: it has no {JOURNAL}. Check the path, or begin a campaign "
            "there with linkgasp run, ask or import."
        )

    def _rewind_if_changed(self, descriptor: int) -> None:
        """Rewind unless this is the file that was read before, and it still holds what was read last."""
        inode = os.fstat(descriptor).st_ino
        tail_offset = self._offset - len(self._tail)
        if inode != self._inode or os.pread(descriptor, len(self._tail), tail_offset) != self._tail:
            self.rewind()
        self._inode = inode

    def _advance(self, line: bytes, number: int) -> None:
        """Move past a line. A whole record may lack its newline, which the next writer supplies."""
        self._offset += len(line)
        if line.endswith(b"\n"):
            self._line_count += 1
        # The header is remembered in full, since the campaign's id is near its beginning.
        self._tail = line if number == 1 else (self._tail + line[-_TAIL_BYTES:])[-_TAIL_BYTES:]

    def _add_to_chain(self, name: str, after: str) -> bool:
        """Note a line, which was written after the one named `after`. Return whether it counts."""
        # If `after` names no line at all, the line before was mended or deleted by hand.
        counts = after == self.last or after not in self._counted
        self._counted[name] = counts or self._counted.get(name, False)
        if counts:
            self.last = name
        return counts

    def _check_header(self, record: JsonObject) -> None:
        if record.get("event") != "campaign" or not isinstance(record.get("format"), int):
            raise self.damage_error(1, "it is not a campaign's header")
        try:
            _as_line(record)  # an upgrade must be able to write it again
        except ValueError as error:
            raise self.damage_error(1, error) from None
        self.format = record["format"]
        if self.format > FORMAT:
            raise CampaignError(
                f"{self.path} has format {self.format}, from a newer linkgasp; this one reads up to {FORMAT}. "
                "Upgrade linkgasp."
            )

    def hold(self) -> None:
        """Open the file for appending. Until `release`, this very file is used, whatever comes to bear its name."""
        if self.path.is_symlink():
            raise CampaignError(
                f"{self.path} is a link, and linkgasp does not write through links. Put a copy of the file in its "
                "place."
            )
        self.release()
        self._held = open_plain(self.path, os.O_RDWR | os.O_APPEND)

    def release(self) -> None:
        if self._held is not None:
            os.close(self._held)
        self._held = None

    def is_in_place(self) -> bool:
        """Return whether the file that is held is still the one at the campaign's path."""
        assert self._held is not None
        try:
            return os.path.samestat(os.fstat(self._held), self.path.stat())
        except (FileNotFoundError, NotADirectoryError):
            return False

    def is_shared(self) -> bool:
        """Return whether the file that is held has another name too, as in a backup made of hard links."""
        assert self._held is not None
        return os.fstat(self._held).st_nlink > 1

    def renew(self) -> None:
        """Replace the file by a copy in the present format, and hold that. An older format's file is kept beside it."""
        with self._open() as old:
            if self.format < FORMAT:
                with _replacing(self.path.with_suffix(f".format-{self.format}.jsonl")) as original:
                    old.seek(0)
                    shutil.copyfileobj(old, original)
            with _replacing(self.path) as new:
                os.fchmod(new.fileno(), os.fstat(old.fileno()).st_mode & 0o777)
                old.seek(0)
                line = old.readline()
                header = _parsed(line)
                name = _take_header_name(header, line)
                new.write(_as_line(header | {"format": FORMAT, "name": name}))
                shutil.copyfileobj(old, new)
        self.hold()

    def append(self, records: Sequence[JsonObject]) -> None:
        """Write and sync these records. If that fails, the journal is left as it was.

        The file must be held, and must have been read to its end.
        """
        assert self._held is not None
        lines = [] if self._tail.endswith(b"\n") else [b"\n"]
        previous = self.last
        for record in records:
            line = _as_line(record | {"after": previous})
            lines.append(line)
            previous = _name_of(line)
        data = b"".join(lines)
        self.written = previous

        self._move_torn_line(self._held)
        written = 0
        try:
            while written < len(data):
                written += os.write(self._held, memoryview(data)[written:])
            os.fsync(self._held)
        except OSError:
            # The write is undone only if the file ends with just these bytes, so that no other writer's line is lost.
            if os.pread(self._held, written + 1, self._offset) == data[:written]:
                os.ftruncate(self._held, self._offset)
            raise

    def has_landed(self) -> bool:
        """Return whether what was last written has been read back, and counts."""
        return self._counted.get(self.written, False)

    def _move_torn_line(self, held: int) -> None:
        """Move a last line that a crash cut short to journal.torn, so that the next line starts afresh."""
        torn = self._unread(held)
        # A whole record there comes from another writer. It stays, and the line that is about to follow will not count.
        if not torn or any(_is_whole_record(line) for line in torn.splitlines()):
            return
        write_synced(open_own(self.path.with_suffix(".torn"), os.O_WRONLY | os.O_APPEND), torn + b"\n")
        if self._unread(held) == torn:
            log.warning(
                "The journal's last line was cut short, probably by a crash. It has been moved to journal.torn, "
                "and every earlier line is kept."
            )
            os.ftruncate(held, self._offset)

    def _unread(self, held: int) -> bytes:
        """Return all that follows the last whole line that was read."""
        size = max(os.fstat(held).st_size - self._offset, 0)
        return os.pread(held, size, self._offset)


def _is_last(line: bytes, file: IO[bytes]) -> bool:
    """Return whether only blank lines follow the line that was just read. This reads on in the file."""
    return not line.endswith(b"\n") or not any(rest.strip() for rest in file)

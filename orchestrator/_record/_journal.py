"""The append-only JSON Lines file that is a campaign's only truth. docs/formats.md lists its events.

Each line names the one that it was written after. If two writers append at once, as they can where locks fail, the
line that lands second names one that is no longer the last. Every reader passes over it, and its writer is told.
"""

import contextlib
import hashlib
import json
import os
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

from .._errors import CampaignError, log
from .._stored import JOURNAL, open_own, open_plain, sync_folder

FORMAT = 2

Record = dict[str, Any]  # one line's JSON


def _line(record: Record) -> bytes:
    return json.dumps(record, allow_nan=False, separators=(",", ":")).encode() + b"\n"


def _name(line: bytes) -> str:
    return hashlib.blake2b(line.strip(), digest_size=6).hexdigest()


def _refuse(constant: str) -> None:
    raise ValueError(f"it holds {constant}")


def _parsed(line: bytes) -> Record:
    try:
        record = json.loads(line, parse_constant=_refuse)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
    if not isinstance(record, dict):
        raise ValueError("it is not an event")
    return record


@contextlib.contextmanager
def _replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes this name only once it is whole and on the disk."""
    partial = path.with_suffix(".new")
    try:
        with open(open_own(partial, os.O_WRONLY | os.O_TRUNC), "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    sync_folder(path.parent)


class Journal:
    """Anyone may read. Only the holder of the campaign's lock may `hold` it and append."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / JOURNAL
        self._held: int | None = None
        self._inode: int | None = None
        self.written = ""  # names the last line that this object set out to write
        self.rewind()

    def rewind(self) -> None:
        self.format, self.last = FORMAT, ""  # `last` names the last line that counts
        self._offset = self._lines = 0  # the end of the last whole line read
        self._ending = b""  # what stands just before that offset
        self._counted: dict[str, bool] = {}  # for each line read, whether it counts

    def create(self, header: Record) -> None:
        with _replacing(self.path) as file:
            file.write(_line(header))

    def _open(self) -> IO[bytes]:
        if self._held is not None:
            return open(self._held, "rb", closefd=False)
        try:
            if os.path.isfile(self.path):
                return self.path.open("rb")
        except OSError as error:
            raise CampaignError(f"Cannot read {self.path}: {error.strerror}.") from None
        raise CampaignError(
            f"{self.path.parent} is not a campaign folder: it has no {JOURNAL}. Begin with run, ask or import."
        )

    def read(self) -> Iterator[tuple[int, Record]]:
        """The number and record of each line not yet read. A last line cut short is passed over.

        If what was read before is no longer there, as after an upgrade or a write that failed, it begins again.
        """
        with self._open() as file:
            inode, before = os.fstat(file.fileno()).st_ino, self._offset - len(self._ending)
            if inode != self._inode or os.pread(file.fileno(), len(self._ending), before) != self._ending:
                self.rewind()
            self._inode = inode
            file.seek(self._offset)
            for line in file:
                number = self._lines + 1
                try:
                    record = _parsed(line) if line.strip() else None
                except ValueError as error:
                    if self._offset and (not line.endswith(b"\n") or not any(rest.strip() for rest in file)):
                        return
                    raise self.damaged(number, error) from None
                if not self._offset:
                    self._check_header(record or {})
                self._offset += len(line)
                self._lines += line.endswith(b"\n")
                self._ending = (self._ending + line[-512:])[-512:] if number > 1 else line
                if record is not None and self._counts(_name(line), str(record.pop("after", self.last))):
                    yield number, record
        if not self._offset:
            raise self.damaged(1, "the file is empty")

    def _counts(self, name: str, after: str) -> bool:
        counts = after == self.last or after not in self._counted  # the line before may have been mended by hand
        self._counted[name] = counts or self._counted.get(name, False)
        self.last = name if counts else self.last
        return counts

    def _check_header(self, record: Record) -> None:
        if record.get("event") != "campaign" or not isinstance(record.get("format"), int):
            raise self.damaged(1, "it is not a campaign's header")
        try:
            _line(record)  # an upgrade writes it again
        except ValueError as error:
            raise self.damaged(1, error) from None
        self.format = record["format"]
        if self.format > FORMAT:
            raise CampaignError(
                f"{self.path} has format {self.format}, from a newer linkgasp; this one reads up to {FORMAT}. "
                "Upgrade linkgasp."
            )

    def damaged(self, line: int, cause: object) -> CampaignError:
        return CampaignError(f"{self.path} is damaged at line {line} ({cause}). Restore or mend that line.")

    def hold(self) -> None:
        """From now on, read and append to this very file, whatever comes to bear its name."""
        if self.path.is_symlink():
            raise CampaignError(f"{self.path} is a link, and linkgasp writes through none. Put a copy in its place.")
        self.release()
        self._held = open_plain(self.path, os.O_RDWR | os.O_APPEND)

    def release(self) -> None:
        if self._held is not None:
            os.close(self._held)
        self._held = None

    def is_in_place(self) -> bool:
        """Whether the file held is still the one at the campaign's path."""
        assert self._held is not None
        try:
            return os.path.samestat(os.fstat(self._held), self.path.stat())
        except (FileNotFoundError, NotADirectoryError):
            return False

    def is_shared(self) -> bool:
        """Whether the file held has another name too, as in a backup made of hard links."""
        assert self._held is not None
        return os.fstat(self._held).st_nlink > 1

    def renew(self) -> None:
        """Put a copy in the present format in this file's place. The original of an older one is kept beside it."""
        with self._open() as old:
            if self.format < FORMAT:
                with _replacing(self.path.with_suffix(f".format-{self.format}.jsonl")) as original:
                    old.seek(0)
                    shutil.copyfileobj(old, original)
            with _replacing(self.path) as new:
                os.fchmod(new.fileno(), os.fstat(old.fileno()).st_mode & 0o777)
                old.seek(0)
                new.write(_line(_parsed(old.readline()) | {"format": FORMAT}))
                shutil.copyfileobj(old, new)
        self.hold()

    def append(self, records: Sequence[Record]) -> None:
        """Write these, having read to the end, and sync them. If that fails, the journal is left as it was."""
        assert self._held is not None
        data, after = b"" if self._ending.endswith(b"\n") else b"\n", self.last
        lines = []
        for record in records:
            lines.append(_line(record | {"after": after}))
            after = _name(lines[-1])
        data, self.written = data + b"".join(lines), after
        self._set_aside_torn_line(self._held)
        written = 0
        try:
            while written < len(data):
                written += os.write(self._held, memoryview(data)[written:])
            os.fsync(self._held)
        except OSError:
            if os.pread(self._held, written + 1, self._offset) == data[:written]:  # nobody else's line has landed
                os.ftruncate(self._held, self._offset)
            raise

    def landed(self) -> bool:
        """Whether what was last written has been read back, and counts."""
        return self._counted.get(self.written, False)

    def _set_aside_torn_line(self, held: int) -> None:
        def rest() -> bytes:
            return os.pread(held, max(os.fstat(held).st_size - self._offset, 0), self._offset)

        if not (torn := rest()) or any(map(_is_whole, torn.splitlines())):
            return  # a whole record is another writer's, and this one's line will lose to it
        with open(open_own(self.path.with_suffix(".torn"), os.O_WRONLY | os.O_APPEND), "ab") as aside:
            aside.write(torn + b"\n")
            aside.flush()
            os.fsync(aside.fileno())
        if rest() == torn:
            log.warning("The journal's last line was cut short. It is set aside in journal.torn.")
            os.ftruncate(held, self._offset)


def _is_whole(line: bytes) -> bool:
    try:
        return "event" in _parsed(line)
    except ValueError:
        return False

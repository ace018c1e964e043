"""One host's view of a shared folder, with the two weaknesses of NFS and GPFS. Usage: STORE MOUNT_POINT SECONDS

A name that another host made stays hidden for that many seconds, though making it again fails or opens the same file,
as the server would have it. Locks go no further than the mount, since FUSE keeps them in the kernel unless asked.
"""

import contextlib
import errno
import hashlib
import os
import socket
import sys
import time
from pathlib import Path

import mfusepy

_FIELDS = ("st_mode", "st_nlink", "st_size", "st_uid", "st_gid")
_TIMES = ("st_atime", "st_mtime", "st_ctime")


class LateFiles(mfusepy.Operations):
    use_ns = True

    def __init__(self, store, seconds):
        self.store, self.seconds, self.births, self.known = store, seconds, Path(f"{store}-births"), set()
        self.births.mkdir(exist_ok=True)

    def _birth(self, path):
        return self.births / hashlib.sha256(path.encode()).hexdigest()

    def _making(self, path):
        if not os.path.lexists(self.store + path):
            self._birth(path).write_text(socket.gethostname())
        return self.store + path

    def _is_hidden(self, path):
        with contextlib.suppress(FileNotFoundError):
            born, maker = self._birth(path).stat().st_mtime, self._birth(path).read_text()
            return maker != socket.gethostname() and time.time() < born + self.seconds and path not in self.known
        return False

    def getattr(self, path, fh=None):
        if fh is None and self._is_hidden(path):
            raise mfusepy.FuseOSError(errno.ENOENT)
        found = os.lstat(self.store + path) if fh is None else os.fstat(fh)
        return {key: getattr(found, key) for key in _FIELDS} | {key: getattr(found, key + "_ns") for key in _TIMES}

    def readdir(self, path, fh):
        return [".", "..", *(n for n in os.listdir(self.store + path) if not self._is_hidden(os.path.join(path, n)))]

    def create(self, path, mode, flags):
        descriptor = os.open(self._making(path), flags, mode)
        self.known.add(path)
        return descriptor

    def mkdir(self, path, mode):
        os.mkdir(self._making(path), mode)

    def rename(self, old, new):
        os.rename(self.store + old, self._making(new))

    def unlink(self, path):
        self.known.discard(path)
        os.unlink(self.store + path)

    def rmdir(self, path):
        os.rmdir(self.store + path)

    def open(self, path, flags):
        return os.open(self.store + path, flags)

    def read(self, path, size, offset, fh):
        return os.pread(fh, size, offset)

    def write(self, path, data, offset, fh):
        return os.pwrite(fh, data, offset)

    def truncate(self, path, length, fh=None):
        os.truncate(self.store + path, length)

    def fsync(self, path, datasync, fh):
        os.fsync(fh)

    def release(self, path, fh):
        os.close(fh)

    def chmod(self, path, mode):
        os.chmod(self.store + path, mode)

    def utimens(self, path, times=None):
        os.utime(self.store + path)

    def statfs(self, path):
        found = os.statvfs(self.store)
        return {key: getattr(found, key) for key in dir(found) if key.startswith("f_")}


if __name__ == "__main__":
    store, at, seconds = sys.argv[1:]
    mfusepy.FUSE(LateFiles(store, float(seconds)), at, foreground=True, nonempty=True, attr_timeout=0, entry_timeout=0)

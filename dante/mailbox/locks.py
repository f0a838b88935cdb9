"""Claims on one byte of a file. Nobody ever waits for one, and the kernel drops it when its holder dies."""

import fcntl
import os
import struct

_FLOCK = struct.Struct("hhqqi4x")  # C's struct flock: type, whence, start, length and pid
# Linux's numbers. A Python that was built against old headers, as many of uv's and conda's were, lacks the names.
_F_OFD_GETLK, _F_OFD_SETLK = 36, 37


def _request(byte: int) -> bytes:
    return _FLOCK.pack(fcntl.F_WRLCK, os.SEEK_SET, byte, 1, 0)


def claim(descriptor: int, byte: int = 0) -> bool:
    """Try to claim a byte. The claim belongs to the open file, so it lasts until every copy of that is closed."""
    try:
        fcntl.fcntl(descriptor, _F_OFD_SETLK, _request(byte))
    except (BlockingIOError, PermissionError):
        return False
    return True


def is_claimed(descriptor: int, byte: int = 0) -> bool:
    """Does somebody else hold the claim?"""
    lock_type, *_ = _FLOCK.unpack(fcntl.fcntl(descriptor, _F_OFD_GETLK, _request(byte)))
    return bool(lock_type != fcntl.F_UNLCK)

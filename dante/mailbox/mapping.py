"""Mapping a file without keeping a descriptor of it."""

import ctypes
import mmap
import os

_MAP_FIXED = 0x10
_mmap = ctypes.CDLL(None, use_errno=True).mmap
_mmap.restype = ctypes.c_void_p
_mmap.argtypes = (ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int, ctypes.c_int, ctypes.c_int, ctypes.c_long)


def map_whole(descriptor: int) -> memoryview:
    """Map all of an open file, shared and writable. Raises ValueError if it is empty.

    Before Python 3.13, `mmap.mmap` keeps a copy of the descriptor for as long as any view of the memory exists. So
    here it only provides the addresses, and unmaps them in the end. The file is mapped over those addresses.
    """
    size = os.fstat(descriptor).st_size
    if not size:
        raise ValueError("the file is empty")
    memory = mmap.mmap(-1, size)
    address = ctypes.addressof(ctypes.c_char.from_buffer(memory))
    if _mmap(address, size, mmap.PROT_READ | mmap.PROT_WRITE, mmap.MAP_SHARED | _MAP_FIXED, descriptor, 0) != address:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return memoryview(memory)

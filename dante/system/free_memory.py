"""Giving freed memory back to the system, which glibc would keep."""

import ctypes


def return_free_memory() -> None:
    """Ask the C library to return freed memory to the system. It does nothing without glibc."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)

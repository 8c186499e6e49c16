"""Memory settings for a process that works through batch after batch."""

import ctypes
import mmap
import platform
import re
import sys
from contextlib import suppress
from pathlib import Path

# glibc's malloc.h.
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3
_KEPT_BYTES = 16 * 2**20
_MAPPING = re.compile(r"^(\w+)-(\w+) (\S{4}) (?:\S+ +){2}\d+ *(.*)\n(?:.*\n)*?Anonymous: +(\d+)", re.MULTILINE)


def keep_freed_memory() -> None:
    """Else glibc hands each batch's arrays back to the system, and the next batch pays for every page again."""
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)
        mallopt(_M_MMAP_THRESHOLD, _KEPT_BYTES // 2)


def release_library_pages() -> None:
    """Most of a large library's code runs only once, at its start. The system maps again the pages that are needed."""
    if sys.platform != "linux":
        return
    madvise = ctypes.CDLL(None).madvise
    with suppress(OSError):
        smaps = Path("/proc/self/smaps").read_text(errors="replace")
        for start, end, rights, path, changed_kb in _MAPPING.findall(smaps):
            # Changed pages, such as those of relocations, could not be read again from the file.
            if ".so" in Path(path).name and "w" not in rights and int(changed_kb) == 0:
                size_bytes = int(end, 16) - int(start, 16)
                madvise(ctypes.c_void_p(int(start, 16)), ctypes.c_size_t(size_bytes), mmap.MADV_DONTNEED)

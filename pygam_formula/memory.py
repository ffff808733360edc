"""How much memory this process may use. What would not fit is refused before it is allocated."""

from __future__ import annotations

import ctypes
import mmap
import os
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath

from pygam_formula.errors import GAMError

#: A fit holds about this many square matrices at once, of the order of its dense coefficients.
MATRICES_IN_A_FIT = 10
_TYPICAL_MEMORY = 16 * 2**30
_PROCESS, _CGROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")


def require_memory(what: str, rows: int, columns: int, cure: str, copies: float = 2) -> None:
    """Refuse a dense matrix if the ``copies`` that it takes to make it would not fit."""
    size = 8.0 * rows * columns
    if copies * size > usable_memory():
        raise GAMError(
            f"{what} would be {rows:,} × {columns:,} numbers, or {size / 1e9:,.1f} GB. The work would not fit in "
            f"{usable_memory() / 1e9:,.1f} GB of memory. {cure}"
        )


def usable_memory() -> int:
    """In bytes: the machine's, or less if a container or ``ulimit -v`` sets a limit."""
    if sys.platform == "win32":
        return _installed_memory()
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit == resource.RLIM_INFINITY:
        return _installed_memory()
    return min(_installed_memory(), limit - _mapped_by_python())


@cache
def _installed_memory() -> int:
    return min([_physical_memory(), *_container_limits()])


def _physical_memory() -> int:
    try:
        size = _windows_memory() if os.name == "nt" else os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return _TYPICAL_MEMORY
    return size if size > 0 else _TYPICAL_MEMORY


def _windows_memory() -> int:
    """``MEMORYSTATUSEX`` is eight words of 64 bits. The first holds its own length, and the second the memory."""
    status = (ctypes.c_uint64 * 8)(64)
    getattr(ctypes, "windll").kernel32.GlobalMemoryStatusEx(status)  # noqa: B009  (only Windows has it)
    return int(status[1])


def _container_limits() -> Iterator[int]:
    """The memory limits of this process's control groups, of version 2 or 1, and of each group above them."""
    for line in _text(_PROCESS / "cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if controllers and "memory" not in controllers.split(","):
            continue
        group, name = PurePosixPath(path.lstrip("/")), "memory.limit_in_bytes" if controllers else "memory.max"
        limits = (_text(_CGROUPS / controllers / folder / name).strip() for folder in (group, *group.parents))
        yield from (int(limit) for limit in limits if limit.isdigit())


@cache
def _mapped_by_python() -> int:
    """The address space in use when first asked. Measured again in mid-fit, it would count the fit's matrices twice."""
    return int(_text(_PROCESS / "statm").partition(" ")[0] or 0) * mmap.PAGESIZE


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""

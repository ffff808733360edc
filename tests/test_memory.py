"""The memory that a process may use, and the refusal of models that need more."""

import ctypes
import mmap
import sys
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from pygam_formula import GAMError, gam, gamm, memory

GB = 10**9


@pytest.fixture
def system(tmp_path, monkeypatch):
    """Writes the files of a machine of 64 GB."""
    monkeypatch.setattr(memory, "_PROCESS", tmp_path / "self")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "_physical_memory", lambda: 64 * GB)
    for name in ("_installed_memory", "_mapped_by_python"):
        monkeypatch.setattr(memory, name, getattr(memory, name).__wrapped__)

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n", encoding="utf-8")

    return write


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 64),
        ({"self/cgroup": "0::/", "memory.max": 2 * GB}, 2),
        ({"self/cgroup": "0::/", "memory.max": "max"}, 64),
        ({"self/cgroup": "0::/job/step", "job/step/memory.max": "max", "job/memory.max": 3 * GB}, 3),
        ({"self/cgroup": "5:cpu:/a\n4:memory:/docker/a", "memory/memory.limit_in_bytes": 4 * GB}, 4),
        ({"self/cgroup": "4:memory:/", "memory/memory.limit_in_bytes": 9223372036854771712}, 64),
    ],
    ids=["no groups", "version 2", "no limit", "a parent's", "version 1", "version 1, no limit"],
)
def test_a_containers_limit_is_read(system, files, expected):
    system(files)
    assert memory._installed_memory() == expected * GB


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no ulimit")
def test_the_address_space_that_python_takes_counts_against_ulimit(system, monkeypatch):
    system({"self/statm": "1000 20 30"})
    monkeypatch.setattr("resource.getrlimit", lambda _: (3 * GB, 4 * GB))
    assert memory.usable_memory() == 3 * GB - 1000 * mmap.PAGESIZE


@pytest.mark.parametrize(("reported", "expected"), [(5 * GB, 5 * GB), (0, 16 * 2**30)], ids=["answers", "fails"])
def test_windows_is_asked_for_its_memory(reported, expected, monkeypatch):
    class Status(ctypes.Structure):
        _fields_ = (("length", ctypes.c_uint32), ("load", ctypes.c_uint32), ("total", ctypes.c_uint64))

    def fill(buffer):
        status = Status.from_buffer(buffer)
        assert status.length == ctypes.sizeof(buffer) == 64
        status.total = reported

    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill)), False)
    monkeypatch.setattr(memory, "os", SimpleNamespace(name="nt"))
    assert memory._physical_memory() == expected


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("s(x, z, xt=list(max.knots=6000))", "kernel at the knots would be 6,000 × 6,000"),
        ("s(x, z, bs='gp', xt=list(max.knots=6000))", "kernel at the knots would be 6,000 × 6,000"),
        ("te(x, z, k=35)", "1,226 coefficients, which need about 0.3 GB"),
        ("(1 | g) + (1 | h)", "crossed random effects"),
        ("s(g, bs='mrf', k=10, xt=list(nb=ring))", "map's penalty would be 2,000 × 2,000"),
        ("s(x, g, bs='fs', k=50, xt=list(bs='cr'))", r"blocks of X′WX for s\(x,g\)"),
    ],
)
def test_too_large_a_model_is_refused_before_it_is_allocated(terms, message, monkeypatch):
    rng, size = np.random.default_rng(0), 12_000
    data = pd.DataFrame(rng.random((size, 3)), columns=["x", "y", "z"])
    data = data.assign(g=pd.Categorical(np.arange(size) % 2000), h=rng.integers(0, 2000, size))
    ring = {region: [(region - 1) % 2000, (region + 1) % 2000] for region in range(2000)}
    monkeypatch.setattr(memory, "_installed_memory", lambda: GB // 5)
    tracemalloc.start()
    try:
        with pytest.raises(GAMError, match=message):
            gam(f"y ~ {terms}", data, context={"ring": ring})
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


def test_the_matrices_of_many_large_groups_are_refused(monkeypatch):
    data = pd.DataFrame(np.random.default_rng(0).random((6000, 3)), columns=["x", "y", "z"]).assign(
        g=[*range(6)] * 1000
    )
    monkeypatch.setattr(memory, "_installed_memory", lambda: GB // 5)
    with pytest.raises(GAMError, match="matrices of corExp would be 6,000 × 1,000"):
        gamm("y ~ 1", data, correlation="corExp(form=~x+z|g)")

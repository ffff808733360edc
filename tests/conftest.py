"""Settings that make the suite faster."""

import gc
import os
from collections import Counter

# Parallel workers already fill the cores. The tests of threads set their own limits.
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

gc.set_threshold(50_000)


def pytest_addoption(parser):
    parser.addoption(
        "--one-case-in", type=int, default=1, help="run every test, but on only one in so many of its cases"
    )


def pytest_collection_modifyitems(config, items):
    seen, kept = Counter(), []
    for item in items:
        test = item.nodeid.partition("[")[0]
        if seen[test] % config.getoption("--one-case-in") == 0:
            kept.append(item)
        seen[test] += 1
    items[:] = kept


def pytest_collection_finish():
    """The libraries and the tests live to the end, so the garbage collector need not visit them again."""
    gc.freeze()

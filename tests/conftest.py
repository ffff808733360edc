"""Settings that make the suite faster and change no result."""

import gc
import os

# Parallel workers already fill the cores. The tests of threads set their own limits.
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

gc.set_threshold(50_000)


def pytest_collection_finish():
    """The libraries and the tests live to the end, so the garbage collector need not visit them again."""
    gc.freeze()

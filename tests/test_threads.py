"""BLAS is held to one thread during a fit, and always gets its own count back."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor

import dask
import dask.dataframe as dd
import numpy as np
import pytest
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

from pygam_formula import bam, gam
from pygam_formula.threads import blas_for_order, map_in_threads, multithreaded_blas, numerical_work
from tests.simulated import mixed_data

BLAS = ThreadpoolController().select(user_api="blas")
PATIENCE = 30


def counts():
    return {library.num_threads for library in BLAS.lib_controllers}


@pytest.fixture(autouse=True)
def _two_threads():
    """As if by OPENBLAS_NUM_THREADS=2: the count is set from a thread that then ends, so none is in control."""
    with ThreadPoolExecutor(1) as pool:
        limit = pool.submit(BLAS.limit, limits=2).result()
    if counts() != {2}:
        pytest.skip("This BLAS has no limit that the whole process shares.")
    yield
    with limit:
        assert counts() == {2}


class Holder:
    """Another thread, which is inside a fit until told to leave, and then lives on as a pool's threads do."""

    def __init__(self):
        self._pool, self._work = ThreadPoolExecutor(1), numerical_work()
        self.run(self._work.__enter__)

    def run(self, function, *arguments):
        return self._pool.submit(function, *arguments).result(PATIENCE)

    def leave(self):
        self.run(self._work.__exit__, None, None, None)


def test_the_count_is_lowered_raised_and_put_back():
    with numerical_work():
        with numerical_work(), multithreaded_blas():
            with multithreaded_blas():
                assert counts() == {2}
            assert counts() == {2}
        assert counts() == {1}
    with multithreaded_blas():
        assert counts() == {2}
    assert counts() == {2}


@pytest.mark.parametrize(("order", "expected"), [(50, 1), (5000, 2)])
def test_only_large_matrices_get_the_threads(order, expected):
    with numerical_work():
        with blas_for_order(order):
            assert counts() == {expected}
        assert counts() == {1}


def test_the_users_own_limit_is_never_exceeded():
    with threadpool_limits(1), numerical_work(), multithreaded_blas():
        assert counts() == {1}
        assert set(map_in_threads(lambda _: threading.get_ident(), range(4))) == {threading.get_ident()}


@pytest.mark.parametrize("seed", range(30))
def test_any_interleaving_of_fits_and_factorisations_puts_the_count_back(seed):
    rng = np.random.default_rng(seed)
    pools = [ThreadPoolExecutor(1) for _ in range(3)]
    stacks = [[] for _ in pools]

    def leave(i):
        pools[i].submit(stacks[i].pop().__exit__, None, None, None).result(PATIENCE)

    for i in rng.integers(3, size=20):
        if stacks[i] and rng.random() < 0.5:
            leave(i)
        else:
            stacks[i].append(multithreaded_blas() if rng.random() < 0.4 else numerical_work())
            pools[i].submit(stacks[i][-1].__enter__).result(PATIENCE)
    for i in rng.permutation([i for i, stack in enumerate(stacks) for _ in stack]):
        leave(i)
    assert counts() == {2}
    with threadpool_limits(1):  # no thread of the pools has stayed in control
        assert counts() == {1}
    for pool in pools:
        pool.shutdown()


def test_abandoned_results_do_not_hold_blas_down():
    results = map_in_threads(lambda _: counts(), range(2))
    assert next(results) == {1}
    other = Holder()
    other.run(results.close)
    other.leave()
    assert counts() == {2}


def test_an_interrupted_dask_fit_puts_the_count_back_although_its_workers_run_on():
    started, interrupted, finished = threading.Event(), threading.Event(), threading.Event()

    def wait_or_interrupt(x):
        if len(x) == 100 and x[0] < 100:
            started.set()
            interrupted.wait(PATIENCE)
            finished.set()
        elif len(x) == 100:
            started.wait(PATIENCE)
            raise KeyboardInterrupt
        return x

    frame = dd.from_pandas(mixed_data(200).assign(row=np.arange(200.0)), 2)
    with ThreadPoolExecutor(2) as pool, dask.config.set(pool=pool):
        with pytest.raises(KeyboardInterrupt):
            bam("y ~ f(row)", frame, context={"f": wait_or_interrupt})
        assert not finished.is_set()
        interrupted.set()
    assert counts() == {2}


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_process_forked_during_a_fit_has_the_users_count():
    other = Holder()
    assert counts() == {1}
    if not (child := os.fork()):
        os._exit(0 if counts() == {2} else 1)
    other.leave()
    assert os.waitpid(child, 0)[1] == 0


def test_parallel_fits_agree_and_leave_global_state_alone():
    def fit(seed):
        model = gam("count ~ s(x) + s(z)", mixed_data(seed=seed), "poisson")
        model.summary()
        return model.coef

    before = threadpool_info(), np.geterr()
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(fit, range(8)))
        assert (threadpool_info(), np.geterr()) == before
    for seed, coef in enumerate(together):
        np.testing.assert_allclose(coef, fit(seed), atol=1e-10)


@pytest.mark.parametrize("discrete", [False, True])
def test_blocks_in_threads_give_the_fit_and_predictions_of_one_thread(discrete, monkeypatch):
    monkeypatch.setattr("pygam_formula.design.rows._BLOCK_NUMBERS", 1)
    data = mixed_data(30_000)

    def predictions():
        return bam('count ~ g + s(x) + s(z, u) + s(id, bs="re")', data, "poisson", discrete=discrete).predict(se=True)

    threaded = predictions()
    with threadpool_limits(1):
        np.testing.assert_allclose(threaded, predictions(), rtol=1e-7)


def test_an_interrupt_leaves_the_remaining_blocks_undone():
    started, threads = [], threading.active_count()

    def task(item):
        started.append(item)
        if item == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        list(map_in_threads(task, range(1000)))
    assert len(started) < 20
    assert threading.active_count() <= threads

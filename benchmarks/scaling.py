"""How time and memory grow with the rows, in memory and on Dask.

    python benchmarks/scaling.py [--dask-rows 100000000]

Linux only. Prints Markdown tables and draws scaling.png here. The Parquet files take 40 bytes a row.
"""

import argparse
import pickle
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from unittest import mock

import dask.dataframe as dd
import pandas as pd
from matplotlib.figure import Figure
from runners.fit import memory

from pygam_formula import bam, datasets, gam
from pygam_formula.design.partitioned import passes

FORMULA = "y ~ " + " + ".join(f's(x{j}, bs="cr", k=20)' for j in range(4))
SIZES = [10**4, 10**5, 10**6, 10**7]
PARTITION_ROWS = 10**6
FITS = {
    "gam": ("gaussian", lambda data: gam(FORMULA, data, method="REML")),
    "bam, discrete": ("gaussian", lambda data: bam(FORMULA, data, discrete=True)),
    "bam, discrete, binomial": ("binomial", lambda data: bam(FORMULA, data, "binomial", discrete=True)),
}


def simulated(n: int, family: str, seed: int = 1) -> pd.DataFrame:
    return datasets.simulate(n, family, seed=seed)[["y", "x0", "x1", "x2", "x3"]].astype(float).copy()


def measured(fit, data, runs: int) -> tuple[float, int]:
    """The least time of the runs, and the first one's peak memory above what was in use before it."""
    Path("/proc/self/clear_refs").write_text("5", encoding="utf-8")
    before, times, peak = memory("VmRSS"), [], 0
    for _ in range(runs):
        start = time.perf_counter()
        fit(data)
        times.append(time.perf_counter() - start)
        peak = peak or memory("VmHWM") - before
    return min(times), peak


def in_memory(name: str, n: int) -> tuple[float, int]:
    family, fit = FITS[name]
    return measured(fit, simulated(n, family), runs=3)


def on_parquet(name: str, folder: str) -> dict:
    """Also counts what the tasks of each partition cost and return."""
    tasks, run = [], passes._run

    def counted(task, partition, own):
        result = run(task, partition, own)
        tasks.append(len(pickle.dumps(result)) + len(pickle.dumps(task)))
        return result

    frame, start = dd.read_parquet(folder), time.process_time()
    with mock.patch.object(passes, "_run", counted):
        seconds, peak = measured(FITS[name][1], frame, runs=1)
    each = {"cpu": time.process_time() - start, "passes": len(tasks), "bytes": sum(tasks)}
    return {"seconds": seconds, "peak": peak} | {key: total / frame.npartitions for key, total in each.items()}


def in_new_process(task, *arguments):
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(task, *arguments).result()


def report_in_memory() -> None:
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    print("| fit | " + " | ".join(f"{n:,} rows" for n in SIZES) + " |\n|" + " --- |" * (len(SIZES) + 1))
    for name in FITS:
        results = [in_new_process(in_memory, name, n) for n in SIZES]
        print(f"| {name} | " + " | ".join(f"{time:.3g} s, {peak / 1e6:.0f} MB" for time, peak in results) + " |")
        axes.loglog(SIZES, [seconds for seconds, _ in results], "o-", label=name)
    axes.set(xlabel="rows", ylabel="seconds to fit")
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    figure.savefig("scaling.png", dpi=110)


def report_dask(n: int) -> None:
    print(f"\n| {n:,} rows of Parquet | time | peak memory | passes | CPU per partition | traffic per partition |")
    print("|" + " --- |" * 6)
    for name in list(FITS)[1:]:
        with tempfile.TemporaryDirectory() as folder:
            for part in range(n // PARTITION_ROWS):
                simulated(PARTITION_ROWS, FITS[name][0], part).to_parquet(f"{folder}/{part}.parquet", compression=None)
            result = in_new_process(on_parquet, name, folder)
        print(
            f"| {name} | {result['seconds']:.0f} s | {result['peak'] / 1e6:.0f} MB | {result['passes']:.0f} "
            f"| {result['cpu']:.2f} s | {result['bytes'] / 1e6:.1f} MB |"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--dask-rows", type=int, default=10**8)
    rows = parser.parse_args().dask_rows
    report_in_memory()
    report_dask(rows)

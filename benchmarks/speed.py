"""Fit the same rows with this package and its peers, one after another, and print Markdown tables.

    python benchmarks/speed.py [--peers mgcv hea gamrs pygam glum] [--environments DIR] [WORD ...]

Linux only. mgcv needs R with jsonlite. Each Python peer is installed into an environment of its own under DIR, if it
is not there yet. Words choose the workloads whose names contain them.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import venv
from dataclasses import asdict
from pathlib import Path

import numpy as np
from workloads import WORKLOADS, Workload

RUNNERS = Path(__file__).parent / "runners"
PEERS = ("mgcv", "hea", "gamrs", "pygam", "glum")
# Each fit is repeated until it has had this many runs or seconds. The quickest run counts.
RUNS, SECONDS = 300, 3
COMPARED_ROWS = 400
PATIENCE_SECONDS = 300


def interpreter(package: str, environments: Path) -> Path:
    python = environments / package / "bin" / "python"
    if not python.exists():
        venv.create(environments / package, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", package], check=True)
    return python


def run(command: list, folder: Path, threads: int | None = None) -> dict | None:
    """The runner's result; None if it failed or took too long."""
    environment = os.environ | ({"OPENBLAS_NUM_THREADS": str(threads)} if threads else {})
    try:
        subprocess.run([*command, folder], env=environment, check=True, timeout=PATIENCE_SECONDS, stdout=sys.stderr)
    except subprocess.SubprocessError as error:
        print(error, file=sys.stderr)
        return None
    result = json.loads((folder / "result.json").read_text(encoding="utf-8"))
    return result | {"time": min(result["times"])}


def measure(workload: Workload, peers: list[str], environments: Path) -> dict[str, dict | None]:
    """Each peer has the better of one and two BLAS threads. We also run twice, with nothing set."""
    frame = workload.frame()
    job = {"formula": workload.formula, "columns": list(frame), "runs": RUNS, "seconds": SECONDS, "rows": COMPARED_ROWS}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "job.json").write_text(json.dumps(asdict(workload) | job), encoding="utf-8")
        frame.to_numpy().T.tofile(folder / "data.bin")
        results = {"ours": quickest(run([sys.executable, RUNNERS / "fit.py", "ours"], folder) for _ in range(2))}
        for peer in (peer for peer in peers if peer in workload.peers):
            command = ["Rscript", RUNNERS / "fit.R"]
            if peer != "mgcv":
                command = [interpreter(peer, environments), RUNNERS / "fit.py", peer]
            results[peer] = quickest(run(command, folder, threads) for threads in (1, 2))
    return results


def quickest(results) -> dict | None:
    return min(filter(None, results), key=lambda result: result["time"], default=None)


def time_cell(result: dict, results: dict) -> str:
    ratio = "" if result is results["ours"] else f" ({result['time'] / results['ours']['time']:.1f}×)"
    return f"{result['time']:.3g} s{ratio}"


def memory_cell(result: dict, _: dict) -> str:
    return f"{result['memory'] / 1e6:.0f} MB"


def agreement_cell(result: dict, results: dict) -> str:
    """The largest gap from mgcv's linear predictor, in mgcv's standard errors."""
    mgcv = results.get("mgcv")
    return f"{np.max(np.abs(np.subtract(result['eta'], mgcv['eta'])) / mgcv['se']):.3f}" if mgcv else ""


def print_table(measured: dict[Workload, dict], packages: list[str], cell, extra: dict | None = None) -> None:
    extra = extra or {}
    lines = [["workload", *packages, *extra], ["---"] * (1 + len(packages) + len(extra))]
    for workload, results in measured.items():
        cells = [
            cell(results[name], results) if results.get(name) else "failed" * (name in results) for name in packages
        ]
        lines.append(
            [f"{workload.name}, n = {workload.n:,}", *cells, *(column(workload, results) for column in extra.values())]
        )
    print(*(f"| {' | '.join(line)} |" for line in lines), "", sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=list(PEERS))
    parser.add_argument("--environments", type=Path, default=Path(tempfile.gettempdir()) / "pygam_formula-peers")
    options = parser.parse_args()
    chosen = [each for each in WORKLOADS if not options.words or any(word in each.name for word in options.words)]
    measured = {workload: measure(workload, options.peers, options.environments) for workload in chosen}
    packages = ["ours", *options.peers]
    extra = {"our `summary()`": lambda _, results: f"{results['ours']['summary']:.2g} s"}
    print_table(measured, packages, time_cell, extra)
    print_table(measured, packages, memory_cell)
    print_table(measured, [name for name in packages if name != "mgcv"], agreement_cell)


if __name__ == "__main__":
    main()

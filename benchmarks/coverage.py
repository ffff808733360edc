"""How often each kind of 95% interval holds the truth, and how often a test at 5% finds what is not there.

    python benchmarks/coverage.py [--replicates 300] [--first 0] [--only TEXT] [--mgcv] [STUDY ...]

Prints the Markdown tables of docs/coverage.md. Replicate r has the seed r in every study and setting.
"""

import argparse
import warnings
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from studies import answers, families, groups, mgcv, smooths
from threadpoolctl import threadpool_limits

from pygam_formula import GAMWarning

STUDIES = smooths.STUDIES | families.STUDIES | groups.STUDIES | answers.STUDIES
QUESTIONS_FOR_MGCV = {families.families: families.question, groups.clusters: groups.question}


def replicate(study: Callable, setting: str, seed: int) -> tuple[dict, set[str]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GAMWarning)
        found = study(seed, *STUDIES[study][setting])
    return found, {f"{setting}: {' '.join(str(each.message).split()[:8])}" for each in caught}


def run(study: Callable, settings: Iterable[str], seeds: range, pool: Executor, with_mgcv: bool) -> str:
    shares, errors, warned = {}, [], Counter[str]()
    for name in settings:
        found, messages = zip(*pool.map(partial(replicate, study, name), seeds, chunksize=10), strict=True)
        results = 100 * pd.DataFrame(found, dtype=float)
        if with_mgcv and (question := QUESTIONS_FOR_MGCV.get(study)):
            results = results.join(100 * mgcv.coverage([question(seed, *STUDIES[study][name]) for seed in seeds]))
        warned.update(message for own in messages for message in own)
        shares[name] = results.mean()
        errors.append(results.sem().max())
    notes = [f"Standard errors are at most {max(errors):.1f}.", *(f"{n} × {text}" for text, n in warned.items())]
    return "\n".join([markdown(pd.DataFrame(shares.values(), list(shares))), "", *notes])


def markdown(shares: pd.DataFrame) -> str:
    rows = [[name, *("" if np.isnan(each) else f"{each:.1f}" for each in row)] for name, row in shares.iterrows()]
    table = [["", *shares.columns], ["---", *["---:"] * len(shares.columns)], *rows]
    return "\n".join(f"| {' | '.join(row)} |" for row in table)


def main() -> None:
    studies = {study.__name__: study for study in STUDIES}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"any of {', '.join(studies)}; by default all")
    parser.add_argument("--replicates", type=int, default=300)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--only", default="", metavar="TEXT", help="the settings whose names contain this")
    parser.add_argument("--mgcv", action="store_true", help="add mgcv's figures on the same data; needs Rscript")
    parser.add_argument("--processes", type=int, help="by default one for each core")
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(studies):
        parser.error(f"there is no study {unknown.pop()!r}")
    seeds = range(arguments.first, arguments.first + arguments.replicates)
    with ProcessPoolExecutor(arguments.processes, initializer=threadpool_limits, initargs=(1,)) as pool:
        for name in arguments.studies or studies:
            if settings := [each for each in STUDIES[studies[name]] if arguments.only in each]:
                print(f"## {name}\n\n{run(studies[name], settings, seeds, pool, arguments.mgcv)}\n", flush=True)


if __name__ == "__main__":
    main()

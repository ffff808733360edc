"""The soap film's mean squared error and processor time on Ramsay's horseshoe, beside mgcv's. It needs R.

Run from the repository's root: python benchmarks/horseshoe.py
"""

import json
import subprocess
import time
from pathlib import Path

import pandas as pd

from pygam_formula import gam

FORMULA = 'y ~ s(v, w, k=30, bs="so", xt=list(bnd=shore))'


def main():
    script = Path(__file__).with_suffix(".R")
    recorded = json.loads(subprocess.run(["Rscript", script], capture_output=True, check=True).stdout)
    grid, rows = pd.DataFrame(recorded["grid"]), []
    for run in recorded["runs"]:
        rows.append((run["noise"], "mgcv", run["error"], run["seconds"]))
        for name, knots in (("here", recorded["knots"]), ("here, no knots given", None)):
            start = time.process_time()
            model = gam(FORMULA, run["data"], knots=knots, context={"shore": recorded["shore"]}, method="REML")
            seconds = time.process_time() - start
            rows.append((run["noise"], name, ((model.predict(grid) - grid["y"]) ** 2).mean(), seconds))
    print(pd.DataFrame(rows, columns=["noise", "fit", "error", "seconds"]).groupby(["noise", "fit"]).mean())


if __name__ == "__main__":
    main()

"""mgcv's limits on the same data, made as its users make them: by t if the scale is estimated, or else the normal."""

import json
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from studies.limits import inside


class Question(NamedTuple):
    """``call`` fits ``data`` in R. It is asked for one coefficient, and for the first linear predictor of ``new``."""

    call: str
    data: pd.DataFrame
    coefficient: str
    effect: float
    new: pd.DataFrame
    eta: np.ndarray | None


def coverage(questions: list[Question | None]) -> pd.DataFrame:
    """A row for each replicate of one setting. It is blank where mgcv has no such model, or fails."""
    held = pd.DataFrame(np.nan, range(len(questions)), ["mgcv, link", "mgcv, coefficient"])
    if (first := questions[0]) is None:
        return held
    with tempfile.TemporaryDirectory() as folder:
        for name in ("data", "new"):
            frames = pd.concat([getattr(each, name).assign(replicate=i) for i, each in enumerate(questions)])
            frames.to_csv(Path(folder, f"{name}.csv"), index=False)
        command = ["Rscript", Path(__file__).with_suffix(".R"), folder, first.call, first.coefficient]
        lines = subprocess.run(command, check=True, stdout=subprocess.PIPE, encoding="utf-8").stdout.splitlines()
    for answer in map(json.loads, lines):
        question = questions[answer["replicate"]]
        link = np.nan if question.eta is None else inside(question.eta, answer["link"]).mean()
        held.loc[answer["replicate"]] = link, float(inside(question.effect, answer["coefficient"]))
    return held

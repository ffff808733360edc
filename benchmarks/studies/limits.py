"""Whether limits hold the truth."""

import numpy as np


def inside(truth, table) -> np.ndarray:
    """For each row; or for each row and column, if the table has several outcomes. NaN limits hold nothing."""
    lower, upper = np.asarray(table["lower"]), np.asarray(table["upper"])
    return (lower <= np.asarray(truth)) & (np.asarray(truth) <= upper)

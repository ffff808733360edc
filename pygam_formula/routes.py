"""The routes that large data take in place of the plain ones, and the switch that sends small data down them too.

Each threshold stands beside the code that it governs, and passes its verdict through ``takes``. So the tests can run
small models by every route, and require the same answers.
"""

from collections.abc import Collection
from typing import Literal

Route = Literal[
    "collapsed",  # one row of X for rows with the same covariates
    "sparse",  # random effects held and eliminated as sparse matrices
    "indexed",  # terms held by their non-zeros: levels and B-splines
    "blocks",  # the rows in several blocks, and other work in several runs
    "threads",  # those blocks side by side
    "rebuilt",  # the blocks' designs made afresh for each pass
    "sampled",  # terms scaled on a sample of the rows
    "kernels",  # the arithmetic that is quicker for large arrays
    "random effects first",  # in the second-order term of the unconditional covariance
    "clipped by group",  # an indefinite Hessian, among random effects
    "matched spectrum",  # a random effect tested without its eigenvalues
]

#: Taken whatever the size. Only tests change it.
FORCED: Collection[Route] = ()


def takes(route: Route, is_large: bool) -> bool:
    return is_large or route in FORCED


def capped(route: Route, usual: int, forced: int) -> int:
    """A threshold: the ``usual`` one, or one low enough to send small data by the route."""
    return min(usual, forced) if route in FORCED else usual

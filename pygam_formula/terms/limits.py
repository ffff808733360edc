"""How large a model, or a dense result, may be. What is past the limit is refused before anything is allocated."""

from __future__ import annotations

import os
import sys
from dataclasses import dataclass
from functools import cache

from pygam_formula.errors import GAMError
from pygam_formula.formula.specs import SmoothSpec
from pygam_formula.terms.smooths.options import spec_error

#: Coefficients outside random effects and factor smooths. A fit holds square matrices of this order.
MAX_COEFFICIENTS = 20_000
#: Coefficients of one random effect or factor smooth, which are kept in blocks.
MAX_GROUPED_COEFFICIENTS = 10_000_000
MATRICES_IN_A_FIT = 10


@cache
def physical_memory() -> int:
    """In bytes; a typical amount where the system doesn't say."""
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return 16 * 2**30


def usable_memory() -> int:
    """In bytes: the machine's, or less if the process has been given a limit."""
    if sys.platform == "win32":
        return physical_memory()
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return physical_memory() if limit == resource.RLIM_INFINITY else min(physical_memory(), limit)


def require_memory(what: str, rows: int, columns: int, cure: str, copies: int = 2) -> None:
    """Refuse a dense matrix if the ``copies`` that it takes to make it would not fit."""
    size = 8.0 * rows * columns
    if copies * size > usable_memory():
        raise GAMError(
            f"{what} would be {rows:,} × {columns:,} numbers, or {size / 1e9:,.1f} GB. The work would not fit in "
            f"{usable_memory() / 1e9:,.1f} GB of memory. {cure}"
        )


@dataclass
class ModelSize:
    """The running size of the model that is being built."""

    coefficients: int = 0
    penalty_entries: int = 0

    def check(self, spec: SmoothSpec, columns: int, penalties: int = 1, copies: int = 1) -> None:
        """Refuse ``copies`` more terms, each of so many columns and penalties, if they would not fit."""
        total = self.coefficients + columns * copies
        needed = 8 * (MATRICES_IN_A_FIT * total**2 + self.penalty_entries + copies * penalties * columns**2)
        if total > MAX_COEFFICIENTS:
            problem = f"and the limit is {MAX_COEFFICIENTS:,}"
        elif needed > physical_memory():
            problem = f"which need about {needed / 1e9:,.1f} GB, and this machine has {physical_memory() / 1e9:,.1f}"
        else:
            return
        cure = 'Lower k, or use bs="fs" for a factor of many levels' if copies > 1 or penalties > 9 else "Lower k"
        raise spec_error(spec, f"the model would have {_count(total)} coefficients, {problem}. {cure}.")

    def add(self, spec: SmoothSpec, columns: int, penalties: int, copies: int) -> None:
        self.check(spec, columns, penalties, copies)
        self.coefficients += columns * copies
        self.penalty_entries += copies * penalties * columns**2


def check_grouped(spec: SmoothSpec, coefficients: int) -> None:
    if coefficients > MAX_GROUPED_COEFFICIENTS:
        raise spec_error(
            spec,
            f"the term would have {_count(coefficients)} coefficients, and the limit is {MAX_GROUPED_COEFFICIENTS:,}. "
            "Make one factor of the combinations of levels that occur.",
        )


def _count(number: int) -> str:
    return f"{number:,}" if number < 10**18 else "more than 10^18"

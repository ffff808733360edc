"""How large a model may be. What is past the limit is refused before anything is allocated."""

from __future__ import annotations

from dataclasses import dataclass

from pygam_formula.formula.specs import SmoothSpec
from pygam_formula.memory import MATRICES_IN_A_FIT, usable_memory
from pygam_formula.terms.smooths.options import spec_error

#: Coefficients outside random effects and factor smooths. A fit holds square matrices of this order.
MAX_COEFFICIENTS = 20_000
#: Coefficients of one random effect or factor smooth, which are kept in blocks.
MAX_GROUPED_COEFFICIENTS = 10_000_000
# Its constraint, its working coordinates and the eigendecompositions behind them, as measured at a fit's peak.
_MATRICES_FOR_A_TERM = 10


@dataclass
class ModelSize:
    """The running size of the model that is being built."""

    coefficients: int = 0
    penalty_entries: int = 0

    def check(self, spec: SmoothSpec, columns: int, penalties: int = 1, copies: int = 1) -> None:
        """Refuse ``copies`` more terms, each of so many columns and penalties, if they would not fit."""
        total = self.coefficients + columns * copies
        own = (copies * penalties + _MATRICES_FOR_A_TERM) * columns**2
        needed = 8 * (MATRICES_IN_A_FIT * total**2 + self.penalty_entries + own)
        if total > MAX_COEFFICIENTS:
            problem = f"and the limit is {MAX_COEFFICIENTS:,}"
        elif needed > usable_memory():
            problem = f"which need about {needed / 1e9:,.1f} GB, and the memory is {usable_memory() / 1e9:,.1f} GB"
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

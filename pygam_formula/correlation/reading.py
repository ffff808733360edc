"""``correlation=`` in nlme's spelling, such as ``"corAR1(form=~t|g)"``. The text is parsed and never run."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pygam_formula.arguments import checked_choice, checked_count, checked_number, checked_numbers, checked_r_flag
from pygam_formula.columns.times import Clock
from pygam_formula.correlation.arma import Arma
from pygam_formula.correlation.autoregressive import Autoregressive, ContinuousAutoregressive
from pygam_formula.correlation.base import Structure
from pygam_formula.correlation.compound_symmetry import CompoundSymmetry
from pygam_formula.correlation.series import Series
from pygam_formula.correlation.spatial import KERNELS, METRICS, Spatial
from pygam_formula.correlation.steps import TimeStep, inferred_step, read_time_step
from pygam_formula.data.frame import Factor, Frame
from pygam_formula.data.training import Training
from pygam_formula.errors import DataError, FormulaError, GAMError, did_you_mean
from pygam_formula.formula.calls import evaluate_call
from pygam_formula.formula.parser import parse_call
from pygam_formula.formula.specs import PredictorSpec
from pygam_formula.formula.syntax import Call, Chain, Name, Node, as_written, operands_of

#: The highest order of ``corARMA``'s autoregression, and of its moving average.
MAX_ORDER = 12


@dataclass(frozen=True)
class CorrelationArgument:
    """A structure, with the two sides of its ``form=`` as text."""

    structure: Structure
    positions: str = "1"
    groups: tuple[str, ...] = ()

    def formula(self, nesting: Sequence[str]) -> str:
        """A formula whose variables give the series. As in nlme, they lie within the innermost group of ``random=``."""
        groups = dict.fromkeys([*nesting, *self.groups])
        return f"~ {self.positions}" + (f" + (1 | {':'.join(groups)})" if groups else "")

    def applied_to(self, training: Training) -> tuple[Structure, Series]:
        """The structure and the series, each with the step. The last of the training's formulas is ``formula``."""
        spec, structure = training.spec.predictors[-1], self.structure
        series = _series_of(spec, training.frame)
        if len(spec.parametric) > 1 or isinstance(structure, CompoundSymmetry):
            return structure, series
        used = series if training.weights is None else series.take(training.weights > 0)
        clock = training.schema.variables[spec.parametric[0][0]].clock if spec.parametric else None
        if (step := _step_of(used, clock, structure.step)) is None:
            return structure, series
        structure = replace(structure, step=step, is_per_step=_is_per_step(structure, step))
        return structure, replace(series, step=step if structure.is_discrete and step.is_regular else None)


def read_correlation(text: object, context: Mapping[str, Any] | None) -> CorrelationArgument:
    if not isinstance(text, str):
        raise GAMError(f'correlation must be text in nlme\'s spelling, such as "corAR1(form=~t|g)", not {text!r:.60}.')
    call = parse_call(text)
    call = Call(call.name, (), call.span) if isinstance(call, Name) else call
    if (name := getattr(call, "function", text)) not in _CONSTRUCTORS:
        hint = did_you_mean(name, _CONSTRUCTORS)
        raise GAMError(f"There is no correlation structure {name!r}.{hint} There are {', '.join(_CONSTRUCTORS)}.")
    return evaluate_call(call, _CONSTRUCTORS, context if isinstance(context, Mapping) else {})


def read_rho(rho: object) -> Autoregressive | None:
    """``bam``'s AR(1) errors."""
    if isinstance(rho, str):
        checked_choice("rho, if it is not a number,", rho, ["estimate"])
        return Autoregressive(symbol="rho")
    value = checked_number("rho", rho, above=-1, below=1)
    return Autoregressive(symbol="rho", given=(value,), is_fixed=True) if value else None


def _step_of(series: Series, clock: Clock | None, given: TimeStep | None) -> TimeStep | None:
    """The step that was given, or else the series' own; None if no series has two times."""
    earlier, later = (each[:, 0] for each in series.neighbours)
    earlier, later = earlier[earlier < later], later[earlier < later]
    if not len(later):
        return None
    step = given.on(clock) if given else inferred_step(earlier, later, clock)
    if not step.is_regular:
        return step
    usual = float(np.quantile(step.between(earlier, later), 0.5, method="lower"))
    return replace(step, usual=usual, unit="row" if series.positions is None else step.unit)


def _is_per_step(structure: Structure, step: TimeStep) -> bool:
    """As in nlme, φ is for one unit of time, wherever that says the same and can be read."""
    if structure.step or (isinstance(structure, Arma) and (structure.p, structure.q) != (1, 0)):
        return True
    if step.unit == "month":
        return structure.is_discrete and step.size > 1 and structure.given is None
    return structure.is_discrete and not step.is_whole


def _series_of(spec: PredictorSpec, frame: Frame) -> Series:
    for term in spec.parametric:
        if len(term) > 1 or isinstance(frame[term[0]], Factor):
            raise DataError(
                f"form= needs times or coordinates before its bar, but {':'.join(term)} is not a number. Convert "
                f"dates with pd.to_datetime; and if it names the series, write form=~1|{term[0]}."
            )
    groups = frame.factor(spec.random[0].group).codes if spec.random else np.zeros(frame.size, np.intp)
    return Series(groups, frame.points([term[0] for term in spec.parametric]) if spec.parametric else None)


def _with_form(structure: Structure, form: object) -> CorrelationArgument:
    if structure.is_fixed and structure.given is None:
        raise GAMError(f"fixed=TRUE needs the value to keep, as in {structure.name}(0.5, fixed=TRUE).")
    if form is None:
        return CorrelationArgument(structure)
    if not isinstance(form, Node):
        raise GAMError(f"form must be a formula such as ~t or ~t|g, not {form!r}.")
    if not (isinstance(form, Chain) and form.operators[0] in ("|", "||")):
        return CorrelationArgument(structure, as_written(form))
    if form.operators != ("|",):
        raise FormulaError("form= has one bar. For nested groups, write ~t|a/b.", form.span)
    positions, grouping = form.operands
    return CorrelationArgument(
        structure, as_written(positions), tuple(map(as_written, operands_of(grouping, "/", ":")))
    )


def _of_one_value(
    kind: type[Structure], lowest: float, /, value: object = None, form: object = None, fixed: object = False
) -> CorrelationArgument:
    given = None if value is None else (checked_number("value", value, above=lowest, below=1),)
    return _with_form(kind(given=given, is_fixed=checked_r_flag("fixed", fixed)), form)


def _autoregressive(
    kind: type[Structure],
    lowest: float,
    /,
    value: object = None,
    form: object = None,
    fixed: object = False,
    step: object = None,
) -> CorrelationArgument:
    argument = _of_one_value(kind, lowest, value, form, fixed)
    return replace(argument, structure=replace(argument.structure, step=read_time_step(step)))


def _arma(
    value: object = None, form: object = None, p: object = 0, q: object = 0, fixed: object = False, step: object = None
) -> CorrelationArgument:
    p, q = checked_count("p", p, 0, MAX_ORDER), checked_count("q", q, 0, MAX_ORDER)
    if not p + q:
        raise GAMError("corARMA needs an order, as in corARMA(p=2) or corARMA(p=1, q=1).")
    given = None if value is None else checked_numbers("value", value, p + q)
    return _with_form(
        Arma(given=given, is_fixed=checked_r_flag("fixed", fixed), p=p, q=q, step=read_time_step(step)), form
    )


def _spatial(
    kernel: str,
    /,
    value: object = None,
    form: object = None,
    nugget: object = False,
    metric: object = "euclidean",
    fixed: object = False,
) -> CorrelationArgument:
    has_nugget, metric = checked_r_flag("nugget", nugget), checked_choice("metric", metric, METRICS)
    given = None if value is None else checked_numbers("value", value)
    if given and not (given[0] > 0 and len(given) <= 1 + has_nugget and all(0 < each < 1 for each in given[1:])):
        raise GAMError(f"value must be a positive range, and with nugget=TRUE then a nugget in (0, 1), not {value!r}.")
    is_fixed = checked_r_flag("fixed", fixed)
    return _with_form(
        Spatial(given=given, is_fixed=is_fixed, kernel=kernel, has_nugget=has_nugget, metric=metric), form
    )


_CONSTRUCTORS: dict[str, Callable[..., CorrelationArgument]] = {
    "corAR1": partial(_autoregressive, Autoregressive, -1),
    "corCAR1": partial(_autoregressive, ContinuousAutoregressive, 0),
    "corARMA": _arma,
    "corCompSymm": partial(_of_one_value, CompoundSymmetry, -1),
    **{kernel: partial(_spatial, kernel) for kernel in KERNELS},
}

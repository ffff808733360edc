"""The grouped family, gfam: the rows share one linear predictor, but each has the family that its second column names.

Every family keeps its own parameters and scale. Together they are this family's θ, and its own scale is 1.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from pygam_formula.arrays import Bools, Floats, Ints, slices_of
from pygam_formula.data.frame import Column
from pygam_formula.errors import DataError, GAMError
from pygam_formula.families.base import Family, Loss, LossSlopes
from pygam_formula.families.distributions import Distribution
from pygam_formula.families.links import REAL, Link, Range, Values, quietly
from pygam_formula.families.response import Response, finite_columns, has_columns, require

_LOG_SCALE_BOUND = 300.0


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupedResponse(Response):
    """``groups`` is the position of each row's family, counted from 1."""

    groups: Floats

    @cached_property
    def parts(self) -> dict[int, tuple[Ints, Response]]:
        """For each family that has any, by its position from 0: its rows, and their response."""
        rows = {int(group) - 1: np.flatnonzero(self.groups == group) for group in np.unique(self.groups)}
        return {position: (own, Response(self.y[own], self.weights[own])) for position, own in rows.items()}


class Member(NamedTuple):
    """One of the families, with its rows. ``span`` is its place in θ, where a log scale comes last."""

    family: Family
    rows: Ints
    response: Response
    theta: Floats
    scale: float
    span: slice
    position: int

    def arguments(self, eta: Floats) -> tuple[Response, Floats, Floats]:
        return self.response, eta[:, self.rows], self.theta


@dataclass(frozen=True, repr=False)
class Grouped(Family):
    """The log-likelihood is the sum of the families' own, each over its rows."""

    families: tuple[Family, ...]

    name = "gfam"
    has_r_squared = False
    second_column = "family"
    link_of_mean = None

    def __repr__(self) -> str:
        return f"gfam(list({', '.join(map(repr, self.families))}))"

    @property
    def links(self) -> tuple[Link, ...]:
        links = tuple(family.links[0] for family in self.families)
        return links[:1] if len(set(links)) == 1 else (GroupedLink(links),)

    @property
    def mean_range(self) -> Range:
        lowest, highest = zip(*(family.prediction_range for family in self.families), strict=True)
        return min(lowest), max(highest)

    @property
    def eta_range(self) -> Range:
        """That of the families, if they agree."""
        ranges = {family.eta_range for family in self.families}
        return ranges.pop() if len(ranges) == 1 else REAL

    @property
    def theta_scales_predictor(self) -> bool:
        return any(family.theta_scales_predictor for family in self.families)

    def title(self, theta: Floats) -> str:
        titles = (family.title(own) for family, own, _, _ in self.parameters(theta))
        return f"gfam{{{','.join(titles)}}}"

    def natural_theta(self, theta: Floats) -> Floats:
        """Each family's parameters in turn, followed by its scale if it has one."""
        return np.concatenate(
            [
                np.append(family.natural_theta(own), [] if family.known_scale else scale)
                for family, own, scale, _ in self.parameters(theta)
            ]
        )

    def members(self, response: Response, theta: Floats) -> Iterator[Member]:
        """The families that have rows in this response."""
        assert isinstance(response, GroupedResponse)
        for position, (family, own, scale, span) in enumerate(self.parameters(theta)):
            if position in response.parts:
                yield Member(family, *response.parts[position], own, scale, span, position)

    def parameters(self, theta: Floats) -> Iterator[tuple[Family, Floats, float, slice]]:
        """Each family with its own θ, its scale, and their place in the whole θ."""
        sizes = [len(family.theta_bounds()[0]) + (family.known_scale is None) for family in self.families]
        for family, span in zip(self.families, slices_of(sizes), strict=True):
            if family.known_scale is None:
                yield family, theta[span][:-1], float(np.exp(theta[span][-1])), span
            else:
                yield family, theta[span], family.known_scale, span

    @property
    def _any_theta(self) -> Floats:
        """For work that needs only the members' rows."""
        return np.zeros(len(self.theta_bounds()[0]))

    def groups_of(self, column: Column, label: str) -> GroupedResponse:
        """The response with only its second column checked, which is all that a prediction needs."""
        if not has_columns(column) or column.shape[1] != 2:
            raise DataError(
                f"gfam needs a response of two columns, which {label!r} is not. Write cbind(y, index), where index "
                "is the position of each row's family in the list, counted from 1."
            )
        y, groups = finite_columns(column, label, self.name).T
        support = f"followed by the position of their family, from 1 to {len(self.families)}"
        is_position = np.isin(groups, np.arange(len(self.families)) + 1)
        require(is_position, groups, f"{label}[, 2]", self.name, support, "Write cbind(y, index).")
        return GroupedResponse(y, np.ones(len(y)), groups=groups)

    def adapted_to(self, column: Column, label: str) -> Self:
        parts, adapted = self.groups_of(column, label).parts, []
        for position, family in enumerate(self.families):
            if position not in parts:
                raise DataError(
                    f"No row of {label!r} has the index {position + 1}, which stands for {family!r}. "
                    "Leave that family out of gfam, and number the others from 1."
                )
            adapted.append(family.adapted_to(parts[position][1].y, label))
        return replace(self, families=tuple(adapted))

    def response(self, column: Column, weights: Floats | None, label: str) -> GroupedResponse:
        given = self.groups_of(column, label)
        y, weights = given.y.copy(), given.weights if weights is None else weights
        for position, (rows, own) in given.parts.items():
            y[rows] = self.families[position].response(own.y, weights[rows], label).y
        return GroupedResponse(y, weights, groups=given.groups)

    def theta_bounds(self) -> tuple[Floats, Floats]:
        of_scale = np.array([[-_LOG_SCALE_BOUND], [_LOG_SCALE_BOUND]])
        parts = [[np.array(each.theta_bounds()), *([] if each.known_scale else [of_scale])] for each in self.families]
        lowest, highest = np.hstack([bounds for part in parts for bounds in part])
        return lowest, highest

    @quietly
    def start_theta(self, response: Response) -> Floats:
        """Each family's own start, and the scale that a constant mean would need."""
        theta = self._any_theta
        for family, rows, own, _, _, span, _ in self.members(response, theta):
            start = family.start_theta(own)
            if family.known_scale is None:
                scale = family.null_deviance(own, family.start(own), start) / len(rows)
                start = np.append(start, np.log(scale) if scale > 0 else 0.0)
            theta[span] = start
        return theta

    def start(self, response: Response) -> Floats:
        return self._gathered(response, self._any_theta, lambda member: member.family.start(member.response), 1)

    def loss(self, response: Response, eta: Floats, theta: Floats) -> Loss:
        n = len(response.y)
        loss = Loss(np.empty(n), np.empty((1, n)), np.empty((1, 1, n)))
        for member in self.members(response, theta):
            own, rows = member.family.loss(*member.arguments(eta)), member.rows
            loss.value[rows] = own.value / member.scale
            loss.gradient[:, rows] = own.gradient / member.scale
            loss.curvature[..., rows] = own.curvature / member.scale
        return loss

    def loss_slopes(self, response: Response, eta: Floats, theta: Floats) -> LossSlopes:
        q, n = len(theta), len(response.y)
        slopes = LossSlopes(*(np.zeros((*shape, n)) for shape in ((1, 1, 1), (q,), (q, q), (q, 1), (q, 1, 1))))
        for member in self.members(response, theta):
            own, rows, span = _with_scale(member, eta), member.rows, member.span
            slopes.curvature_by_eta[..., rows] = own.curvature_by_eta / member.scale
            slopes.value_by_theta[span, rows] = own.value_by_theta / member.scale
            slopes.value_by_theta2[span, span, rows] = own.value_by_theta2 / member.scale
            slopes.gradient_by_theta[span, :, rows] = own.gradient_by_theta / member.scale
            slopes.curvature_by_theta[span, :, :, rows] = own.curvature_by_theta / member.scale
        return slopes

    def information(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        return self._gathered(
            response, theta, lambda each: each.family.information(*each.arguments(eta)) / each.scale, 1, 1
        )

    def saturated(self, response: Response, theta: Floats, scale: float) -> tuple[float, Floats, Floats]:
        total, gradient, hessian = 0.0, np.zeros(len(theta) + 1), np.zeros((len(theta) + 1,) * 2)
        for member in self.members(response, theta):
            value, first, second = member.family.saturated(member.response, member.theta, member.scale)
            span, count = member.span, member.span.stop - member.span.start
            total, gradient[span], hessian[span, span] = total + value, first[:count], second[:count, :count]
        return total, gradient, hessian

    def deviance(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        """In units of each family's scale."""
        return self._gathered(response, theta, lambda each: each.family.deviance(*each.arguments(eta)) / each.scale)

    def log_likelihood(self, response: Response, eta: Floats, theta: Floats, scale: float) -> Floats:
        return self._gathered(
            response, theta, lambda each: each.family.log_likelihood(*each.arguments(eta), each.scale)
        )

    def fitted(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        return self._gathered(response, theta, lambda each: each.family.fitted(*each.arguments(eta)))

    def residuals(
        self,
        kind: str,
        response: Response,
        eta: Floats,
        theta: Floats,
        scale: float,
        rng: np.random.Generator | None = None,
    ) -> Floats:
        """Each family's own; deviance and Pearson residuals are divided by the root of its scale."""
        rng = rng or np.random.default_rng(0)

        def of(member: Member) -> Floats:
            values = member.family.residuals(kind, *member.arguments(eta), member.scale, rng)
            return values / np.sqrt(member.scale) if kind in ("deviance", "pearson") else values

        return self._gathered(response, theta, of)

    def can_simulate(self, response: Response) -> bool:
        return all(family.can_simulate(response) for family in self.families)

    def simulate(
        self, response: Response, eta: Floats, theta: Floats, scale: float, rng: np.random.Generator
    ) -> Response:
        def of(member: Member) -> Floats:
            return member.family.simulate(*member.arguments(eta), member.scale, rng).y

        return response.with_values(self._gathered(response, theta, of))

    def on_edge(self, response: Response, eta: Floats, deviances: Floats) -> Bools:
        def of(member: Member) -> Bools:
            return member.family.on_edge(member.response, eta[:, member.rows], deviances[member.rows])

        return self._gathered(response, self._any_theta, of) > 0

    def mean(self, eta: Floats, theta: Floats) -> Floats:
        raise _needs_groups()

    def mean_slopes(self, eta: Floats, theta: Floats) -> Floats:
        raise _needs_groups()

    def distribution(self, eta: Floats, theta: Floats, scale: float, weights: Values = 1.0) -> Distribution:
        raise _needs_groups()

    def _gathered(
        self, response: Response, theta: Floats, of: Callable[[Member], Floats | Bools], *shape: int
    ) -> Floats:
        """Each member's figures, put back in the order of the rows."""
        values = np.empty((*shape, len(response.y)))
        for member in self.members(response, theta):
            values[..., member.rows] = of(member)
        return values


def _with_scale(member: Member, eta: Floats) -> LossSlopes:
    """φ times the slopes of loss/φ, where log φ is one more parameter. A derivative in it only changes the sign."""
    slopes = member.family.loss_slopes(*member.arguments(eta))
    if member.family.known_scale is not None:
        return slopes
    loss = member.family.loss(*member.arguments(eta))
    by_theta = np.concatenate([slopes.value_by_theta, -loss.value[None]])
    by_theta2 = np.pad(slopes.value_by_theta2, ((0, 1), (0, 1), (0, 0)))
    by_theta2[-1] = by_theta2[:, -1] = -by_theta
    return LossSlopes(
        slopes.curvature_by_eta,
        by_theta,
        by_theta2,
        np.concatenate([slopes.gradient_by_theta, -loss.gradient[None]]),
        np.concatenate([slopes.curvature_by_theta, -loss.curvature[None]]),
    )


@dataclass(frozen=True, repr=False)
class GroupedLink(Link):
    """The links of families that differ in them. It can only be named, since each row has its own."""

    links: tuple[Link, ...]

    @property
    def name(self) -> str:
        return f"{{{','.join(link.name for link in self.links)}}}"

    def link(self, mu: Floats) -> Floats:
        raise _needs_groups()

    def inverse(self, eta: Floats) -> Floats:
        raise _needs_groups()

    def mu_eta(self, eta: Floats) -> Floats:
        raise _needs_groups()

    def derivative_ratios(self, eta: Floats) -> tuple[Values, Values]:
        raise _needs_groups()


def _needs_groups() -> GAMError:
    return GAMError(
        "Under gfam the response's scale depends on each row's family. Use predict() on rows that hold the index of "
        'their family, or the "link" scale.'
    )


def gfam(fl: Sequence[str | Family | Callable[[], Family]]) -> Grouped:
    """Responses of different families, which share one linear predictor.

    The response is cbind(y, index), where index is the position of each row's family in the list, counted from 1.
    The model's ``theta`` has each family's parameters in turn, followed by its scale if it has one.

    Args:
        fl: The families. Each must have one linear predictor, and one number as its response.

    Raises:
        GAMError: If one of the families cannot be grouped.

    Example:
        >>> from pygam_formula import datasets, families, gam
        >>> data = datasets.load("ozone")
        >>> model = gam("cbind(O3, 1 + (doy > 200)) ~ temp", data, families.gfam(["poisson", "Gamma(link=log)"]))
        >>> model.family
        gfam(list(poisson(), Gamma(link=log)))
    """
    from pygam_formula.families.registry import resolve_family  # which lists this function too

    if not isinstance(fl, list | tuple) or not fl:
        raise GAMError(f'gfam needs a list of families, as in "gfam(list(binomial, tw, gaussian))", not {fl!r:.60}.')
    families = tuple(map(resolve_family, fl))
    for family in families:
        if family.n_predictors > 1 or not family.has_numeric_mean or family.second_column in ("limit", "family"):
            raise GAMError(
                f"gfam takes families with one linear predictor and one number as their response, which {family!r} "
                "is not. Fit those rows in a model of their own."
            )
    return Grouped(families)

"""How each term's columns are held, and where they stand among the working coefficients.

A term is written out as dense columns unless it has so few non-zeros in a row that indexing them is quicker. Dense
terms come first, then indexed ones, and last the large random effects, whose block of X′WX is sparse.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

import numpy as np

from pygam_formula.arrays import Floats, Ints, slices_of
from pygam_formula.data.frame import Frame
from pygam_formula.design.coordinates import Segment, active_penalties, segment_of
from pygam_formula.design.indexed import IndexedTerms, non_zeros_per_row
from pygam_formula.linalg.matrices import DenseOrSparse, submatrix
from pygam_formula.linalg.ordering import Blocks
from pygam_formula.linalg.symmetric import SymmetricMatrix
from pygam_formula.memory import require_memory
from pygam_formula.routes import takes
from pygam_formula.terms.parametric import Numbers
from pygam_formula.terms.term import Term, term_columns

# Sparse algebra pays once the random effects have this many columns in all, and then for each with so many.
LEAST_SPARSE = 240
_LEAST_SPARSE_TERM = 32
# Below this many multiplications for a term's rows of X′WX, the overhead of indexing is not won back.
LEAST_INDEXED_WORK = 3e7
# With so many rows, each cell has enough for BLAS to be at its full speed.
_MANY_ROWS = 5000
# A covariate whose mean is more standard deviations from zero than this must be orthogonalised, and so be dense.
_FURTHEST_ORIGIN = 30


@dataclass(frozen=True, eq=False)
class Layout:
    """The terms in working order: ``dense``, then ``indexed``, of which the last have the shapes ``sparse_terms``.

    Attributes:
        is_whitened: Whether rows are to be mixed within series, so that they must all be in one block.
    """

    terms: tuple[Term, ...]
    dense: tuple[Segment, ...]
    indexed: tuple[IndexedTerms, ...]
    sparse_terms: tuple[Blocks, ...]
    is_whitened: bool = False

    @cached_property
    def segments(self) -> list[tuple[Segment, slice]]:
        """The segments in working order, each with its columns."""
        segments = [*self.dense, *(segment for each in self.indexed for segment in each.segments)]
        return list(zip(segments, slices_of([segment.size for segment in segments]), strict=True))

    @cached_property
    def columns(self) -> dict[Term, slice]:
        """Each term's working columns."""
        return term_columns([term for segment, _ in self.segments for term in segment.terms])

    @cached_property
    def positions(self) -> Ints:
        """The working column of each of the model's coefficients."""
        return np.concatenate([np.arange(self.columns[term].start, self.columns[term].stop) for term in self.terms])

    @property
    def size(self) -> int:
        return self.segments[-1][1].stop

    @property
    def n_dense(self) -> int:
        """How many leading columns of X′WX are dense."""
        return self.size - sum(term.size for term in self.sparse_terms)

    @property
    def n_predictors(self) -> int:
        return 1 + max(term.predictors[-1] for term in self.terms)

    @property
    def is_binned(self) -> bool:
        return any(each.discrete for each in self.indexed)

    def to_model(self, working: Floats) -> Floats:
        """Rows for the working coefficients, as rows for the model's own."""
        result = working.copy()
        for segment, span in self.segments:
            if segment.transform is not None:
                result[span] = segment.transform @ working[span]
        return result[self.positions]

    def gradient_to_model(self, working: Floats) -> Floats:
        """Derivatives in the working coefficients, a row for each, as derivatives in the model's own."""
        result = working.copy()
        for span, inverse in self._inverse_transforms:
            result[span] = inverse.T @ working[span]
        return result[self.positions]

    def gram_to_model(self, gram: SymmetricMatrix) -> DenseOrSparse:
        """The cross-product of the terms' own columns, in the model's order."""
        return submatrix(gram.transformed(self._inverse_transforms).assembled(), self.positions)

    def diagonals_in_term_coordinates(self, diagonals: Floats) -> Floats:
        """The diagonals that some matrices, which are diagonal in working coordinates, have in the terms' own."""
        result = diagonals.copy()
        for span, inverse in self._inverse_transforms:
            result[:, span] = diagonals[:, span] @ np.square(inverse)
        return result

    @property
    def _inverse_transforms(self) -> list[tuple[slice, Floats]]:
        return [(span, inverse) for each, span in self.segments if (inverse := each.inverse_transform) is not None]


def lay_out(
    terms: Sequence[Term],
    sample: Frame,
    n_rows: int,
    *,
    discrete: bool = False,
    indexable: Collection[Term] | None = None,
) -> Layout:
    """Choose how the terms are held, for ``n_rows`` rows like those of the sample.

    Args:
        indexable: Where the rows are to be whitened, the terms that stay sparse under that.
    """
    last = _large_random_effects([term for term in terms if indexable is None or term in indexable])
    n_columns = sum(term.size for term in terms if term not in last)
    dense: list[tuple[Term, ...]] = []
    indexed: list[tuple[Term, ...]] = []
    for copies in _copies_by_level([term for term in terms if term not in last]):
        is_indexed = _is_quicker_indexed(copies, sample, n_rows, n_columns, discrete) and _may_be_indexed(
            copies[0], terms, sample
        )
        (indexed if is_indexed and (indexable is None or copies[0] in indexable) else dense).append(copies)

    dense_segments: list[Segment] = []
    for _, run in groupby(
        dense, key=lambda copies: copies if copies[0].penalties or copies[0].is_smooth else copies[0].predictors
    ):
        first, *others = run
        dense_segments += [segment_of(sum(others, first), sample)] if others else _segments(first, sample)
    parts = [IndexedTerms.of(_indexed_segments(copies, sample), sample, discrete) for copies in (*indexed, *zip(last))]
    shapes = tuple(Blocks(term.groups.count, term.size // term.groups.count) for term in last if term.groups)
    for term, shape in zip(last, shapes, strict=True):
        cure = "Lower k, or merge some levels."
        require_memory(f"The blocks of X′WX for {term.label}", term.size, shape.width, cure, copies=8)
        require_memory(f"X′WX between {term.label} and the other terms", term.size, n_columns, cure, copies=4)
    return Layout(tuple(terms), tuple(dense_segments), tuple(parts), shapes, indexable is not None)


def _large_random_effects(terms: Sequence[Term]) -> list[Term]:
    """The terms to hold sparsely. They must be wholly penalised, so that their block of X′WX + S is never singular."""
    large = [
        term
        for term in terms
        if term.groups
        and takes("sparse", term.size >= _LEAST_SPARSE_TERM)
        and np.all(sum(penalty.matrix.diagonal() for penalty in active_penalties(term)))
    ]
    return large if takes("sparse", sum(term.size for term in large) >= LEAST_SPARSE) else []


def _copies_by_level(terms: Sequence[Term]) -> Iterator[tuple[Term, ...]]:
    """The terms one by one, but for a smooth's copies for the levels of a factor, which come together."""
    run: list[Term] = []
    for term in terms:
        if run and not _are_copies(run[-1], term):
            yield tuple(run)
            run = []
        run.append(term)
    if run:
        yield tuple(run)


def _are_copies(first: Term, second: Term) -> bool:
    if not first.by or not second.by or first.by.level is None or second.by.level is None or first.groups:
        return False
    matrices = [[term.constraint, *(each.matrix for each in active_penalties(term))] for term in (first, second)]
    return (
        (first.by.variable, first.margins, first.predictors) == (second.by.variable, second.margins, second.predictors)
        and first.by.level < second.by.level
        and len(matrices[0]) == len(matrices[1])
        and all(ours is theirs or np.array_equal(ours, theirs) for ours, theirs in zip(*matrices, strict=True))  # type: ignore[arg-type]
    )


def _is_quicker_indexed(copies: tuple[Term, ...], sample: Frame, n_rows: int, n_columns: int, discrete: bool) -> bool:
    """The thresholds are where the two ways were measured to break even."""
    term, size = copies[0], len(copies) * copies[0].size
    if not (term.margins or term.groups) or term.is_summed:
        return False
    if takes("indexed", discrete and term.is_smooth):
        return True
    if size < 3 or size * n_columns * n_rows < LEAST_INDEXED_WORK:
        return False
    width = non_zeros_per_row(term, sample)
    if discrete or width == 1:
        return size >= 3 * width + (0 if discrete else 8)
    return size >= (3 * width + 24 if n_rows < _MANY_ROWS else 1.5 * width + 30)


def _may_be_indexed(term: Term, terms: Sequence[Term], sample: Frame) -> bool:
    """An indexed parametric term is not orthogonalised, and cannot stand in for the intercept when others are."""
    if term.is_smooth:
        return True
    own = [other for other in terms if not other.is_smooth and other.predictors == term.predictors]
    concerned = [term] if any(not other.margins for other in own) else own
    columns = [margin.matrix(sample) for each in concerned for margin in each.margins if isinstance(margin, Numbers)]
    return all((np.abs(values.mean(axis=0)) <= _FURTHEST_ORIGIN * values.std(axis=0)).all() for values in columns)


def _segments(copies: tuple[Term, ...], sample: Frame) -> tuple[Segment, ...]:
    """Copies share their coordinates, which for unpenalised ones are chosen on the rows of all the levels."""
    shared = segment_of((replace(copies[0], by=None) if len(copies) > 1 else copies[0],), sample)
    return tuple(replace(shared, terms=(term,)) for term in copies)


def _indexed_segments(copies: tuple[Term, ...], sample: Frame) -> tuple[Segment, ...]:
    return _segments(copies, sample) if copies[0].is_smooth or copies[0].penalties else (Segment(copies),)

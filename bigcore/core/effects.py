"""Weighted projection on all that a model absorbs, without dense dummy columns."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from bigcore._util.typing import Bools, Floats, Ints
from bigcore.core.factors import cross_section_means
from bigcore.core.local import gram_schmidt
from bigcore.core.reduced import Iterative, factorize
from bigcore.core.sample import Sample

_CHUNK_CELLS, _CHUNK_PRODUCTS = 1 << 22, 2e8


@dataclass(frozen=True)
class Cells:
    """Where rows lie. Every code is one that was fitted."""

    entity: Ints
    time: Ints
    groups: tuple[Ints, ...] = ()
    trend: Floats | None = None  # each row's place on the time axis
    slopes: Floats | None = None  # further columns on which each entity has a coefficient


class Effects:
    """The span of a sample's effects, trends and factors. With none, `remove` is the identity.

    One set is *local*: the entities if they have trends or loadings, and otherwise the set with
    most levels. Each of its levels gets an orthonormal basis, so it is removed by sums alone.
    That leaves one system, as small as the other sets together: see `bigcore.core.reduced`.

    ``factors`` replaces the sample's own cross-section means under CCE. Each entity also gets a
    coefficient on every column of ``slopes``, whose rounding the sample may know.

    Attributes
    ----------
    rank
        The number of free parameters.
    dummies
        The sparse columns: the local basis, then a dummy for each other level.
    """

    def __init__(
        self, panel: Sample, factors: Floats | None = None, slopes: Floats | None = None
    ) -> None:
        self._panel, absorbed = panel, panel.absorbed
        self._weights = panel.row_weights
        self.factors = cross_section_means(panel) if absorbed.cce and factors is None else factors
        self._loadings: Floats = np.empty((panel.n_entities, 0))
        if (interactive := absorbed.interactive) is not None:
            self.factors = interactive.factors
            if interactive.loadings is not None:
                self._loadings = interactive.loadings
        trend = None if absorbed.trend is None else absorbed.trend[panel.time]
        self.cells = Cells(panel.entity, panel.time, absorbed.groups, trend, slopes)
        self.rank = 0
        if not absorbed and slopes is None:
            return
        sizes = [int(codes.max()) + 1 for codes in self._sets(self.cells)]
        sloped = any(part is not None for part in (self.factors, trend, slopes))
        self._first = 0 if sloped else int(np.argmax(sizes))
        self._n_local = sizes.pop(self._first)
        self._starts = np.cumsum([0, *sizes])
        self._origin = 0.0 if trend is None else float(trend.mean())
        local, *others = self._ordered(self.cells)
        basis = self._orthonormalize(local, self._raw(self.cells))
        self._split = self._n_local * basis.shape[1]
        self.dummies = self._matrix(self.cells, basis)
        self.rank = int(self._local_ranks.sum())
        if others:
            rest = self._other_columns(self.cells)
            dummies = fixed_width(self._other_values(self.cells), rest, self._starts[-1])
            weighted = dummies.copy()
            weighted.data *= np.repeat(self._weights, len(others))
            own = fixed_width(basis, self._local_columns(local), self._split)
            self._cross = sparse.csr_array(own.T @ weighted)
            gram = sparse.csr_array(dummies.T @ weighted)
            # A period's slope on a loading is redundant if it moves as a local column does.
            n_slopes = self._loadings.shape[1]
            sets = [local, *others[: len(others) - n_slopes]]
            spare = n_slopes * basis.shape[1]
            self._reduced = factorize(gram, self._cross, sets, not sloped, spare)
            self.rank += self._reduced.rank

    def remove(self, values: Floats) -> Floats:
        """The residual of a vector, or of each column of a matrix, in its own units."""
        if not self.rank:
            return values
        if values.ndim == 2:
            out = np.empty(values.shape, order="F")
            for j in range(values.shape[1]):
                out[:, j] = self.remove(values[:, j])
            return out
        return np.asarray(values - self.dummies @ self.coefficients(values))

    def coefficients(self, values: Floats) -> Floats:
        """A weighted least-squares fit of a vector on `dummies`."""
        weighted = values if self._panel.weights is None else self._weights * values
        size = np.sqrt([weighted @ values])
        return self.from_sums((self._transposed @ weighted)[:, None], size)[:, 0]

    def from_sums(self, sums: Floats, sizes: Floats) -> Floats:
        """The same for columns V, from ``dummies.T @ W @ V`` and their weighted norms."""
        if len(self._starts) == 1:
            return sums
        local = sums[: self._split]
        left = sums[self._split :] - self._cross.T @ local
        solver = self._reduced
        rest = solver.solve(left, sizes) if isinstance(solver, Iterative) else solver.solve(left)
        return np.vstack([local - self._cross @ rest, rest])

    def dummies_at(self, cells: Cells) -> Any:
        """The rows of `dummies` for any cells."""
        return self._matrix(cells, self._basis_at(cells))

    def determined(self, cells: Cells) -> Bools:
        """Whether the fitted rows determine the sum of the effects in each of these cells."""
        rng = np.random.default_rng(0)
        local = rng.uniform(1, 2, self._lengths.shape) / self._spans
        rest = rng.uniform(1, 2, self._starts[-1])

        def generic(at: Cells) -> Floats:
            own = np.einsum("ij,ij->i", self._raw(at), local[self._ordered(at)[0]])
            others = rest[self._other_columns(at)] * self._other_values(at)
            return np.asarray(own + others.sum(axis=1))

        # Where they do, a fit to arbitrary effects gives those effects back.
        found = self.dummies_at(cells) @ self.coefficients(generic(self.cells))
        return np.isclose(found, generic(cells), rtol=1e-6, atol=1e-6)

    @property
    def entity_ranks(self) -> Ints:
        """How many parameters each entity has to itself, where nothing is shared."""
        if not self.rank:
            return np.zeros(self._panel.n_entities, dtype=np.intp)
        assert self._sides == [0] and len(self._starts) == 1
        return np.asarray(self._local_ranks)

    def leverage(self) -> Floats:
        """The diagonal of the projection on the effects."""
        return self._weights * self.variance(self.cells)

    def variance(self, cells: Cells) -> Floats:
        """``d' (D'WD)⁻ d`` for each cell's row d: its effects' variance, per unit of error's."""
        if not self.rank:
            return np.zeros(len(cells.entity))
        basis = self._basis_at(cells)
        out: Floats = np.einsum("ij,ij->i", basis, basis)
        if len(self._starts) == 1:
            return out
        inverse, width = self._reduced.inverse, basis.shape[1]
        local, rest = self._ordered(cells)[0], self._other_columns(cells)
        values = self._other_values(cells)
        for first, value in zip(rest.T, values.T, strict=True):
            out += value * (inverse[first[:, None], rest] * values).sum(axis=1)
        order = np.argsort(local, kind="stable")
        # A piece is bounded in memory and in time, since a product cannot see Ctrl-C.
        products = len(inverse) * self._cross.nnz / self._n_local
        step = max(int(min(_CHUNK_CELLS / (width * len(inverse)), _CHUNK_PRODUCTS / products)), 1)
        starts = np.arange(0, self._n_local, step)
        pieces = np.split(order, np.searchsorted(local[order], starts[1:]))
        for start, rows in zip(starts, pieces, strict=True):
            cross = self._cross[start * width : min(start + step, self._n_local) * width]
            mixed = (cross @ inverse).reshape(-1, width, len(inverse))
            own = mixed @ cross.toarray().reshape(mixed.shape).transpose(0, 2, 1)
            level, q = local[rows] - start, basis[rows]
            for k in range(width):
                shared = (mixed[level[:, None], k, rest[rows]] * values[rows]).sum(axis=1)
                out[rows] += q[:, k] * (np.einsum("ij,ij->i", own[level, k], q) - 2 * shared)
        return out

    @cached_property
    def singletons(self) -> Bools:
        """Rows that an effect of their own fits exactly, and those that this leaves alone."""
        alone = np.zeros(self._panel.nobs, dtype=bool)
        if not self.rank:
            return alone
        sets = self._ordered(self.cells)
        counts = [np.bincount(codes) for codes in sets]
        limits = [self._local_ranks, *[1] * (len(sets) - 1)]
        while True:
            spent = [(n > 0) & (n <= limit) for n, limit in zip(counts, limits, strict=True)]
            if not any(levels.any() for levels in spent):
                return alone
            new = ~alone & np.any([s[codes] for s, codes in zip(spent, sets, strict=True)], axis=0)
            alone |= new
            for n, codes in zip(counts, sets, strict=True):
                n -= np.bincount(codes[new], minlength=len(n))

    def of_periods(self, coefficients: Floats) -> Floats:
        """The time effects among `coefficients`."""
        if (place := self._sides.index(1)) == self._first:
            return coefficients[: self._split : self._lengths.shape[1]] / self._lengths[:, 0]
        others = np.split(coefficients[self._split :], self._starts[1:-1])
        return others[place - (place > self._first)]

    @cached_property
    def _transposed(self) -> Any:
        return self.dummies.T

    @property
    def _sides(self) -> list[int]:
        absorbed = self._panel.absorbed
        by_entity = absorbed.entity or self.cells.slopes is not None
        return [side for side, present in enumerate((by_entity, absorbed.time)) if present]

    def _sets(self, cells: Cells) -> list[Ints]:
        sides = [(cells.entity, cells.time)[side] for side in self._sides]
        return [*sides, *cells.groups, *[cells.time] * self._loadings.shape[1]]

    def _ordered(self, cells: Cells) -> list[Ints]:
        sets = self._sets(cells)
        return [sets.pop(self._first), *sets]

    def _local_columns(self, local: Ints) -> Ints:
        width = self._lengths.shape[1]
        return local[:, None] * width + np.arange(width)

    def _other_columns(self, cells: Cells) -> Ints:
        others = np.array(self._ordered(cells)[1:], dtype=np.intp)
        return others.reshape(len(self._starts) - 1, len(cells.entity)).T + self._starts[:-1]

    def _other_values(self, cells: Cells) -> Floats:
        """1 for a dummy, and the entity's loading for a period's slope."""
        values = np.ones((len(cells.entity), len(self._starts) - 1))
        if count := self._loadings.shape[1]:
            values[:, -count:] = self._loadings[cells.entity]
        return values

    def _matrix(self, cells: Cells, basis: Floats) -> Any:
        rest = self._other_columns(cells)
        columns = np.hstack([self._local_columns(self._ordered(cells)[0]), self._split + rest])
        values = np.hstack([basis, self._other_values(cells)])
        return fixed_width(values, columns, self._split + self._starts[-1])

    def _raw(self, cells: Cells) -> Floats:
        """What each local level has a coefficient on: a constant, a trend, the factors."""
        columns: list[Any] = [np.full(len(cells.entity), float(bool(self._panel.absorbed)))]
        if cells.trend is not None:
            columns.append(cells.trend - self._origin)
        if self.factors is not None:
            columns += [series[cells.time] for series in self.factors.T]
        if cells.slopes is not None:
            columns += list(cells.slopes.T)
        return np.array(columns).T

    def _orthonormalize(self, local: Ints, basis: Floats) -> Floats:
        self._spans = np.sqrt(np.mean(basis**2, axis=0))
        self._spans[self._spans == 0] = 1.0
        errors, slopes = None, self.cells.slopes
        if slopes is not None and self._panel.rounding:
            before = basis.shape[1] - slopes.shape[1]
            errors = np.pad(self._panel.rounding.of(slopes), ((0, 0), (before, 0)))
        self._shares, self._lengths = gram_schmidt(local, basis, self._weights, self._spans, errors)
        self._local_ranks = np.isfinite(self._lengths).sum(axis=1)
        return basis

    def _basis_at(self, cells: Cells) -> Floats:
        local, basis = self._ordered(cells)[0], self._raw(cells)
        for k, column in enumerate(basis.T):
            for j in range(k):
                column -= self._shares[k, j, local] * basis[:, j]
            column /= self._lengths[local, k]
        return basis


def fixed_width(values: Floats, columns: Ints, width: int) -> Any:
    """A sparse matrix with as many entries in every row."""
    kind = np.int32 if max(values.size, width) < 2**31 else np.int64
    starts = np.arange(len(values) + 1, dtype=kind) * values.shape[1]
    entries = (values.ravel(), columns.astype(kind, copy=False).ravel(), starts)
    return sparse.csr_array(entries, shape=(len(values), int(width)))

"""A sample as the score sees it: free of units and origins, in runs of one entity's rows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from bigcore._util.typing import Floats, Ints
from bigcore.core.effects import Effects
from bigcore.core.factors import cross_section_means
from bigcore.core.pooled import constant_first, pooled_fit, ranked_by_data, whitener
from bigcore.core.sample import Sample

# Fits whose error variances are below this share of the pooled one count as equally exact.
_LEAST_ROUNDING = 1e-8
# Entities that span this many periods at most are short.
_WIDEST_BAND = 40
# Entities may differ in this many slopes at most; beyond that, in the directions that vary most.
_MOST_SLOPES = 6
# Up to these counts, effects and common terms are solved for exactly. More are iterated on.
MOST_LEVELS, _MOST_COMMON = 300, 16


@dataclass(frozen=True, eq=False)
class Rows:
    """y is the pooled residual with unit variance, and the terms are orthonormal."""

    order: Ints  # (n,): each row's position in the sample
    y: Floats
    x: Floats  # (n, P), after a constant where blocks have levels
    axes: Floats  # (P, P): ``x @ axes`` has the user's own terms, centred, and any level first
    z: Floats  # (n, Q)
    entity: Ints
    time: Ints
    n_periods: int
    fixed: Floats  # (n, F): what each entity has a free coefficient on
    effects: tuple[Ints, ...]  # the codes of each fixed effect that entities share
    time_effects: bool
    log_weights: Floats | None
    rounding: float  # a variance below which fits do not differ, as y is recorded too coarsely
    coarse: bool  # whether one value of y is so common that labels could follow it cell by cell
    scale: float  # of the pooled residual, in the user's units; 0 for a perfect fit
    sign: float  # -1 if y was turned over

    @property
    def nobs(self) -> int:
        return len(self.y)

    @property
    def n_entities(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def starts(self) -> Ints:
        """(N + 1,): entity i has the rows from ``starts[i]`` to ``starts[i + 1]``."""
        return np.concatenate([[0], np.cumsum(np.bincount(self.entity))])

    @cached_property
    def counts(self) -> tuple[Floats, Floats]:
        """The rows of each entity and of each period."""
        by_period = np.bincount(self.time, minlength=self.n_periods)
        return np.diff(self.starts).astype(float), by_period.astype(float)

    @cached_property
    def weights(self) -> Floats:
        """(n,): the user's, with a mean of 1."""
        if self.log_weights is None:
            return np.ones(self.nobs)
        weights = np.exp(self.log_weights - self.log_weights.max())
        return np.asarray(weights / weights.mean())

    @cached_property
    def gaps(self) -> Ints:
        """(n,): the periods since the entity's previous row, or 0 at its first."""
        gaps = np.diff(self.time, prepend=0)
        gaps[self.starts[:-1]] = 0
        return gaps

    @cached_property
    def free(self) -> int:
        """About how many rows are left after the effects and the common terms."""
        own = np.minimum(self.counts[0], self.fixed.shape[1]).sum()
        shared = sum(int(codes.max()) + (own == 0) for codes in self.effects)
        return max(int(self.nobs - own - shared - self.z.shape[1]), 1)

    @property
    def compact(self) -> bool:
        """Whether an entity x period table takes little more memory than the rows."""
        return self.n_entities * self.n_periods <= max(8 * self.nobs, 100_000)

    @cached_property
    def solved(self) -> tuple[tuple[Ints, ...], Floats, Any]:
        """The effects and common terms that are solved for exactly, and the rest as a matrix."""
        room = min(MOST_LEVELS, max(8 * self.nobs, 100_000) // self.n_entities)
        few, many = [], []
        for codes in self.effects:
            size = int(codes.max()) + 1
            if size <= room:
                few.append(codes)
                room -= size
            else:
                many.append(dummies(codes, size))
        if self.z.shape[1] > _MOST_COMMON:
            many.append(sparse.csr_array(self.z[:, _MOST_COMMON:]))
        rest = sparse.hstack(many, format="csr") if many else None
        return tuple(few), self.z[:, :_MOST_COMMON], rest

    @cached_property
    def period_band(self) -> Floats | None:
        """Where entities are short and have effects, the banded Cholesky factor of the periods'.

        Such periods are linked only through their neighbours, so iterations on them crawl.
        """
        span = int((self.time[self.starts[1:] - 1] - self.time[self.starts[:-1]]).max()) + 1
        if not (self.time_effects and self.fixed.shape[1] and span <= _WIDEST_BAND):
            return None
        periods = dummies(self.effects[0], int(self.effects[0].max()) + 1)
        seen = dummies(self.entity, self.n_entities).T @ periods
        within = periods.T @ periods - seen.T @ (seen / self.counts[0][:, None])
        band = np.array(
            [np.append(within.diagonal(k), np.zeros(k))[: seen.shape[1]] for k in range(span)]
        )
        band[0] += 1e-4
        return linalg.cholesky_banded(band, lower=True)

    @cached_property
    def memory(self) -> dict[int, Floats]:
        """By their number, the last estimates of the rest, from which the next iteration starts."""
        return {}

    @cached_property
    def designs(self) -> dict[object, tuple[Ints, Floats, int]]:
        """The last few designs that `design.lay_out` built."""
        return {}

    @cached_property
    def trend(self) -> Floats:
        """(n,): the period, standardized."""
        return _standardized(self.time.astype(float)[:, None], keep=True)[:, 0]

    @cached_property
    def slopes(self) -> Floats:
        """(n, K): centred terms in whose slopes entities may differ by degrees."""
        terms = _standardized(np.hstack([self.x, self.z[:, :_MOST_COMMON]]))
        most = min(_MOST_SLOPES, max(self.nobs // (2 * self.n_entities) - 1, 1))
        if terms.shape[1] <= most:
            return terms
        within = terms - self.entity_means(terms)
        scores = np.add.reduceat(within * self.y[:, None], self.starts[:-1])
        return _standardized(terms @ np.linalg.eigh(scores.T @ scores)[1][:, -most:])

    @cached_property
    def spread(self) -> tuple[Floats, tuple[str, ...]]:
        """What entities may have random coefficients on, and a name for each column."""
        parts = [
            (np.ones((self.nobs, 1)), "entity levels"),
            (self.trend[:, None], "entity trends"),
            (self.slopes, "entity slopes"),
        ]
        parts = parts[bool(self.fixed.shape[1]) :]
        names = tuple(name for part, name in parts for _ in range(part.shape[1]))
        return np.hstack([part for part, _ in parts]), names

    @cached_property
    def net_x(self) -> Floats:
        """x less each entity's own fit to its trend and factors, which take up that part of it."""
        if self.fixed.shape[1] < 2:
            return self.x
        series = self.fixed[:, 1:] - self.entity_means(self.fixed[:, 1:])
        both = np.hstack([series, self.x])
        sums = np.add.reduceat(series[:, :, None] * both[:, None], self.starts[:-1])
        gram, cross = np.split(sums, [series.shape[1]], axis=2)
        coef = np.linalg.solve(gram + 1e-6 * np.eye(series.shape[1]), cross)
        return np.asarray(self.x - np.einsum("rf,rfp->rp", series, coef[self.entity]))

    @cached_property
    def common_terms(self) -> tuple[Floats, Floats]:
        """(T, K): the period means of `slopes` within entities, and their share of each one."""
        within = self.slopes - self.entity_means(self.slopes)
        counts = self.counts[1].clip(min=1)[:, None]
        means = dummies(self.time, self.n_periods).T @ within / counts
        return means, (counts * means**2).sum(axis=0) / ((within**2).sum(axis=0) + 1e-300)

    @cached_property
    def covariates(self) -> Floats:
        """(n, V): orthonormal columns that the log of the error variance may be linear in."""
        x = _standardized(self.x)[:, :_MOST_SLOPES]
        parts = [x, np.log1p(x * x)]
        if self.log_weights is not None:
            parts.append(self.log_weights[:, None])
        features = _standardized(np.hstack(parts))
        values, vectors = np.linalg.eigh(features.T @ features / self.nobs)
        return features @ (vectors[:, values > 1e-6] / np.sqrt(values[values > 1e-6]))

    def entity_means(self, values: Floats) -> Floats:
        """Each row of an (n, k) array replaced by its entity's mean."""
        return (np.add.reduceat(values, self.starts[:-1]) / self.counts[0][:, None])[self.entity]

    def unsorted(self, values: Any) -> Any:
        """Values by row, in the sample's order."""
        out = np.empty_like(values)
        out[self.order] = values
        return out

    def at(self, kept: Ints) -> "Rows":
        """Some of the rows, in these units and with these periods."""
        names = ("order", "y", "x", "z", "time", "fixed")
        return replace(
            self,
            **{name: getattr(self, name)[kept] for name in names},
            entity=np.unique(self.entity[kept], return_inverse=True)[1],
            effects=tuple(np.unique(codes[kept], return_inverse=True)[1] for codes in self.effects),
            log_weights=None if self.log_weights is None else self.log_weights[kept],
        )


def dummies(codes: Ints, size: int) -> Any:
    """The sparse indicator matrix of the codes."""
    n = len(codes)
    return sparse.csr_array((np.ones(n), codes, np.arange(n + 1)), shape=(n, size))


def prepare(sample: Sample, levels: bool, of_blocks: Floats | float = 0.0) -> Rows:
    """Take out all that must not sway a search: units, origins, signs, names and row order.

    ``of_blocks`` is the part of y that cross-section means must not take for a factor.
    """
    absorbed, n, n_terms = sample.absorbed, sample.nobs, sample.x.shape[1]
    bare = replace(sample, weights=None, instruments=None)
    means = cross_section_means(replace(bare, y=bare.y - of_blocks)) if absorbed.cce else None
    effects = Effects(bare, means)
    y, terms = _instrumented(sample, effects)
    terms = terms[:, constant_first(sample)]
    basis, unit, pooled, resid, scale = pooled_fit(y, terms, effects)
    sign = -1.0 if (resid * resid) @ resid < 0 else 1.0
    resid = resid * (sign / (scale or 1.0))

    # A block's slope multiplies x itself, so x keeps the part that the effects could absorb.
    x, own = terms[:, :n_terms], basis[:n_terms, :n_terms]
    if absorbed and levels:
        x = np.column_stack([np.ones(n), (x - x.mean(axis=0)) @ own])
    else:
        x = x @ own if absorbed else unit[:, :n_terms]

    entity = ranked_by_data(sample, resid, x)[sample.entity]
    order = _by_entity_and_time(entity, sample.time, sample.n_periods)
    shared = [sample.time] * absorbed.time + list(absorbed.groups)
    rounding, coarse = _coarseness(sample.y, scale or 1.0)
    return Rows(
        order=order,
        y=resid[order],
        x=np.ascontiguousarray(x).take(order, axis=0),
        axes=_axes(own, bool(absorbed and levels), not absorbed and np.ptp(terms[:, 0]) == 0),
        z=np.ascontiguousarray(unit[:, n_terms:]).take(order, axis=0),
        entity=entity[order].astype(np.int64, copy=False),
        time=sample.time[order].astype(np.int64, copy=False),
        n_periods=sample.n_periods,
        fixed=_entity_terms(sample, y - terms @ pooled - of_blocks, terms)[sample.time[order]],
        effects=tuple(codes[order].astype(np.int64, copy=False) for codes in shared),
        time_effects=absorbed.time,
        log_weights=None if sample.weights is None else np.log(sample.weights[order]),
        rounding=rounding,
        coarse=coarse,
        scale=scale,
        sign=sign,
    )


def _axes(whitener: Floats, level: bool, intercept: bool) -> Floats:
    axes = np.linalg.inv(whitener)
    if intercept:
        axes[0, 1:] = 0.0
    axes = axes / np.linalg.norm(axes, axis=0)
    return linalg.block_diag(1.0, axes) if level and axes.size else np.eye(1) if level else axes


def _standardized(columns: Floats, keep: bool = False) -> Floats:
    """Columns with mean 0 and variance 1. Constant ones are dropped, or kept as zeros."""
    n = len(columns)
    centred = columns - np.ones(n) @ columns / n
    spread = np.sqrt(np.einsum("ij,ij->j", centred, centred) / n)
    varies = spread > 1e-6
    if keep:
        return centred / np.where(varies, spread, np.inf)
    return np.ascontiguousarray(centred[:, varies] / spread[varies])


def exogenous(sample: Sample) -> Sample:
    """A sample with no instruments, on which least squares uses only what they explain."""
    if sample.instruments is None:
        return sample
    y, terms = _instrumented(sample, Effects(replace(sample, weights=None)))
    x, z = np.hsplit(terms, [sample.x.shape[1]])
    return replace(sample, y=y, x=x, z=z, instruments=None)


def _instrumented(sample: Sample, effects: Effects) -> tuple[Floats, Floats]:
    """y and [x, z], such that least squares on them uses only what the instruments explain.

    Endogenous terms give way to their first-stage fits, and y loses the first-stage residuals
    times the pooled 2SLS slopes. With one true block, the error is then the structural one,
    however its correlation with the terms or the first stage differs among cells.
    """
    terms = np.hstack([sample.x, sample.z])
    if sample.instruments is None:
        return sample.y, terms
    endogenous = sample.instruments.endogenous
    within = effects.remove(terms)
    tools = np.hstack([within[:, ~endogenous], effects.remove(sample.instruments.excluded)])
    tools = tools / np.maximum(np.linalg.norm(tools, axis=0), 1e-300)
    left = within[:, endogenous]
    left = left - tools @ np.linalg.lstsq(tools, left, rcond=1e-10)[0]
    within = within.copy()
    within[:, endogenous] -= left
    terms[:, endogenous] -= left
    basis = whitener(within)
    slopes = basis @ ((within @ basis).T @ effects.remove(sample.y)) / sample.nobs
    return sample.y - left @ slopes[endogenous], terms


def _entity_terms(sample: Sample, resid: Floats, terms: Floats) -> Floats:
    """(T, F): the series that each entity has a free coefficient on, the constant first."""
    absorbed = sample.absorbed
    series = [] if absorbed.trend is None else [absorbed.trend]
    if absorbed.interactive and absorbed.interactive.factors is not None:
        series += list(absorbed.interactive.factors.T)
    if absorbed.cce:
        counts = np.bincount(sample.time)
        series += [np.bincount(sample.time, column) / counts for column in (resid, *terms.T)]
    ones = np.ones((sample.n_periods, int(absorbed.entity)))
    if not series:
        return ones
    centred = np.column_stack([s - s.mean() for s in series])
    sizes = np.array([np.linalg.norm(s) for s in series])
    centred = centred[:, np.linalg.norm(centred, axis=0) > 1e-10 * sizes]
    vectors, values, _ = np.linalg.svd(centred / np.linalg.norm(centred, axis=0), False)
    return np.hstack([ones, vectors[:, values > 1e-7] * np.sqrt(sample.n_periods)])


def _by_entity_and_time(entity: Ints, time: Ints, n_periods: int) -> Ints:
    cells = entity.astype(np.int64) * n_periods + time
    size = (int(entity.max()) + 1) * n_periods
    if size > 4 * len(cells):
        return np.argsort(cells)
    places = np.full(size, -1)  # quicker than sorting
    places[cells] = np.arange(len(cells))
    return places[places >= 0]


def _coarseness(y: Floats, scale: float) -> tuple[float, bool]:
    """Sorting a coarse response into blocks fits it exactly, so repeated values are intervals."""
    values, counts = np.unique(y, return_counts=True)
    steps = np.diff(values, prepend=-np.inf, append=np.inf) / scale
    gaps = np.minimum(steps[1:], steps[:-1]) if len(values) > 1 else np.zeros(1)
    rounding = float((counts - 1) @ gaps**2) / (6 * len(y))
    return max(rounding, _LEAST_ROUNDING), bool(counts.max() > max(0.05 * len(y), 2))

"""Least squares entity by entity, and the mean of those estimates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from bigcore._util.typing import Bools, Floats, Ints
from bigcore.core.effects import Cells, Effects
from bigcore.core.local import LocalBasis
from bigcore.core.rounding import inherited
from bigcore.core.sample import Sample
from bigcore.exceptions import PanelDataError

# Each entity's own columns are dense, and so is the inverse for the effects that they share.
MOST_OWN, _MOST_SHARED = 60, 4000


@dataclass(frozen=True, eq=False)
class EntityEstimates:
    """The mean of coefficients that differ by entity, and each entity's own.

    Those have the P columns of x, after a level if that is random. They are NaN for an entity
    that was left out.
    """

    method: str  # "mean group", "swamy", "reml" or "ml"
    params: Floats  # (P + Q,): the means, then the common coefficients
    cov: Floats
    entity_params: Floats
    entity_bse: Floats
    spread: Floats  # the covariance of the entities' coefficients, or of their estimates
    scale: float
    # Swamy's spread is net of the estimates' noise, unless that leaves a negative variance.
    net: bool = False
    # Random coefficients only.
    conditional: Floats | None = None  # each entity's covariance, given the means
    llf: float = np.nan
    converged: bool = True
    n_flat: int = 0  # the directions in which the spread is zero

    @property
    def used(self) -> Bools:
        return np.asarray(~np.isnan(self.entity_params).any(axis=1))

    def explained(self, x: Floats, z: Floats, entity: Ints) -> Floats:
        """The terms' part. An entity with no coefficients, or a negative code, gets the means."""
        width = x.shape[1]
        level = self.entity_params.shape[1] - width
        mean = np.append(np.zeros(level), self.params[:width])
        table = np.vstack([np.where(self.used[:, None], self.entity_params, mean), mean])
        coef = table[np.maximum(entity, -1)]
        own = np.einsum("ij,ij->i", x, coef[:, level:]) + coef[:, :level].sum(axis=1)
        return np.asarray(own + z @ self.params[width:])


def with_entity_levels(sample: Sample) -> Sample:
    """Where effects absorb the intercept, each entity's own regression still has one."""
    return sample.absorbing(entity=bool(sample.absorbed))


def own_part(sample: Sample) -> Sample:
    """The sample with only what each entity absorbs by itself: a level, a trend, loadings."""
    own = sample.absorbed.interactive and replace(sample.absorbed.interactive, loadings=None)
    return sample.absorbing(time=False, groups=(), group_names=(), interactive=own)


def own_columns(sample: Sample, terms: Floats | None = None) -> Floats:
    """Effects nested in entities, and any ``terms`` that are zero outside one entity.

    Each entity's first such column goes in column 0, and so on. A set with over `MOST_OWN` levels
    to an entity is left out.
    """
    entity, columns = sample.entity, [np.empty((sample.nobs, 0))]
    for codes in sample.absorbed.groups:
        if (owners := owners_of(codes, entity)) is not None:
            turn = turns(owners)[codes]
            columns += [np.eye(turn.max() + 1)[turn]] if turn.max() < MOST_OWN else []
    if terms is not None and len(single := np.flatnonzero(confined(terms, entity))):
        turn = turns(entity[(terms[:, single] != 0).argmax(axis=0)])
        columns.append(terms[:, single] @ np.eye(turn.max() + 1)[turn])
    return np.hstack(columns)


def owners_of(levels: Ints, codes: Ints) -> Ints | None:
    """The code that each level lies in. None if some level lies in two."""
    owners = np.empty(int(levels.max()) + 1, dtype=np.intp)
    owners[levels] = codes
    return owners if (owners[levels] == codes).all() else None


def confined(terms: Floats, codes: Ints) -> Bools:
    """The columns that are zero outside one code."""
    return np.array([v.any() and not np.ptp(codes[v != 0]) for v in terms.T], dtype=bool)


def turns(codes: Ints, time: Ints | None = None) -> Ints:
    """How many earlier entries have the same code: earlier in ``time``, or else as listed."""
    order = np.lexsort((codes,) if time is None else (time, codes))
    found = np.empty(len(codes), dtype=np.intp)
    found[order] = np.arange(len(codes)) - np.searchsorted(codes[order], codes[order])
    return found


class Regressions:
    """Each entity's regression on x, estimated jointly with the effects that entities share.

    Attributes
    ----------
    short, flat
        The entities with no row to spare, and, (N, P), the terms that an entity cannot identify.
    loose
        Those of ``flat`` that only the shared effects make so.
    used
        The entities with neither fault.
    """

    def __init__(self, sample: Sample) -> None:
        self.sample = sample = with_entity_levels(sample)
        absorbed, nested = sample.absorbed, own_columns(sample)
        self.own = own = Effects(own_part(sample), None, nested if nested.size else None)
        x, errors = sample.x, sample.rounding.of(sample.x)
        self._local = local = LocalBasis(sample.entity, own.remove(x), sample.weights, x, errors)
        self.df: Ints = np.bincount(sample.entity) - own.entity_ranks - x.shape[1]
        self.loose: Bools = np.zeros(local.kept.shape, dtype=bool)
        self._inverse = np.linalg.inv(local.triangle + ~local.kept[..., None] * np.eye(x.shape[1]))
        self._joint: Effects | None = None
        rng = np.random.default_rng(0)
        sets = [sample.time] * absorbed.time + list(absorbed.groups)
        shock = sum((rng.normal(size=c.max() + 1)[c] for c in sets), np.zeros(sample.nobs))
        if np.abs(own.remove(shock)).max() > 1e-8:
            self._joint = Effects(sample, own.factors, x)
            # Slopes that are determined take up no part of arbitrary effects.
            sizes = np.linalg.norm(local.triangle, axis=1)
            self.loose = np.abs(self.solve(shock)[0]) * sizes > 1e-5 * np.linalg.norm(shock)
        self.flat: Bools = ~local.kept | self.loose
        self.short: Bools = self.df < 1
        self.used: Bools = ~self.short & ~self.flat.any(axis=1)

    def net(self, values: Floats) -> Floats:
        """A vector less all effects, as they are estimated beside the entities' slopes."""
        if (joint := self._joint) is not None:
            cells = replace(joint.cells, slopes=np.zeros(self.sample.x.shape))
            values = values - joint.dummies_at(cells) @ joint.coefficients(values)
        return self.own.remove(values)

    def solve(self, values: Floats) -> tuple[Floats, Floats]:
        """Every entity's coefficients, which are arbitrary for one not used, and the residuals."""
        coordinates, resid = self._local.split(self.net(values))
        return np.einsum("njk,nk->nj", self._inverse, coordinates), resid

    def common(self) -> Floats:
        """The common coefficients, with zero for what the entities' own terms explain in full."""
        y, z, root = self.sample.y, self.sample.z, np.sqrt(self.sample.row_weights)
        if not z.size:
            return np.empty(0)
        sizes = np.linalg.norm(root[:, None] * z, axis=0)
        left = np.column_stack([root * self.solve(column)[1] for column in z.T]) / sizes
        return np.asarray(linalg.pinv(left, atol=1e-6, rtol=0) @ (root * self.solve(y)[1]) / sizes)

    def mean_group(self, swamy: bool, common_names: Sequence[str]) -> EntityEstimates:
        """Pesaran and Smith's (1995) mean, or Swamy's (1970) weighted one."""
        sample, used, size = self.sample, self.used, int(self.used.sum())
        weights = sample.row_weights
        # An entity that is left out, such as one never treated, still informs shared effects.
        counted = used[sample.entity] | (self._joint is not None)

        def solve(values: Floats) -> tuple[Floats, Floats]:
            coef, resid = self.solve(values)
            return coef[used], resid * counted

        def by_entity(influence: Floats) -> Floats:
            sums = [np.bincount(sample.entity, resid * column) for column in influence.T]
            return np.reshape(sums, (-1, len(used))).T * np.sqrt(size / (size - 1))

        coef, resid = solve(sample.y)
        # An entity's estimates fall by `shifts` times the common coefficients.
        shifts, left = np.empty((*coef.shape, sample.z.shape[1])), np.empty(sample.z.shape)
        for j, column in enumerate(sample.z.T):
            shifts[..., j], left[:, j] = solve(column)
        influence = _influence(left, sample, weights, common_names)
        common = resid @ influence
        coef, resid = coef - shifts @ common, resid - left @ common
        errors, df = by_entity(influence), self.df[used] * self._share_left()
        squares = np.bincount(sample.entity, weights * resid**2)[used]
        scale = float(squares.sum() / df.sum())
        inverse = self._inverse[used] @ self._inverse[used].transpose(0, 2, 1)
        noise = inverse * (squares / df)[:, None, None]

        spread: Floats = np.atleast_2d(np.cov(coef.T))
        mean, net = coef.mean(axis=0), False
        cov: Floats = np.zeros(spread.shape)
        shares: Floats = np.broadcast_to(np.eye(len(mean)) / size, noise.shape)
        if swamy:
            mean, cov, shares, spread, net = _swamy(coef, noise, spread)
        # Each entity's part in the mean's error: through what is shared, and by its own estimates.
        moved = by_entity(self._row_weights(shares) * weights[:, None])
        moved -= errors @ (shares @ shifts).sum(axis=0).T
        if not swamy:
            moved[used] += (coef - mean) / np.sqrt(size * (size - 1))
        moved = np.hstack([moved, errors])
        cov = np.pad(cov, (0, len(common))) + moved.T @ moved
        variance = np.einsum("njj->nj", noise) + (shifts @ (errors.T @ errors) * shifts).sum(axis=2)
        variance += scale * np.maximum(self._joint_variance() - np.einsum("njj->nj", inverse), 0)
        tables = np.full((2, *self.flat.shape), np.nan)
        tables[:, used] = coef, np.sqrt(variance)
        method = "swamy" if swamy else "mean group"
        params = np.append(mean, common)
        return EntityEstimates(method, params, cov, tables[0], tables[1], spread, scale, net)

    def _share_left(self) -> float:
        """Of the entities' spare rows, once the shared effects have had theirs."""
        if self._joint is None:
            return 1.0
        spare = self.sample.nobs - self._joint.rank - self.sample.z.shape[1]
        if spare < 1:
            raise PanelDataError(
                "The entities' own coefficients and the effects that they share fit every row "
                "exactly. Move terms to common=, or absorb less."
            )
        return float(spare / (self.sample.nobs - self.own.rank - self._local.kept.sum()))

    def _at(self, slopes: Floats) -> Cells:
        """One cell of each entity used, with these values for x."""
        sample = self.sample
        rows = np.unique(sample.entity, return_index=True)[1][self.used]
        time, groups, trend = sample.time[rows], sample.absorbed.groups, sample.absorbed.trend
        place = None if trend is None else trend[time]
        return Cells(sample.entity[rows], time, tuple(g[rows] for g in groups), place, slopes)

    def _row_weights(self, shares: Floats) -> Floats:
        """Each row's weight in the mean slopes. Zero stands in where no effects are shared, as an
        entity's weights are then orthogonal to its residuals."""
        if (joint := self._joint) is None:
            return np.zeros(self.sample.x.shape)
        base = joint.dummies_at(self._at(0 * shares[:, 0]))
        parts = (joint.dummies_at(self._at(row)) - base for row in shares.transpose(1, 0, 2))
        sums = np.column_stack([part.sum(axis=0) for part in parts])
        return np.asarray(joint.dummies @ joint.from_sums(sums, np.linalg.norm(sums, axis=0)))

    def _joint_variance(self) -> Floats:
        """Of each slope beside the shared effects, per unit of error variance. 0 if too many."""
        joint, absorbed = self._joint, self.sample.absorbed
        sizes = np.linalg.norm(self._local.triangle[self.used], axis=1)
        levels = absorbed.time * self.sample.n_periods + sum(g.max() + 1 for g in absorbed.groups)
        found = np.zeros(sizes.shape)
        if joint is not None and levels <= _MOST_SHARED:
            base = joint.variance(self._at(0 * sizes))
            for j, unit in enumerate(np.eye(sizes.shape[1])):  # it is quadratic in x
                up, down = (joint.variance(self._at(sign * sizes * unit)) for sign in (1, -1))
                found[:, j] = ((up + down) / 2 - base) / sizes[:, j] ** 2
        return found


def _influence(left: Floats, sample: Sample, weights: Floats, names: Sequence[str]) -> Floats:
    """Each row's weight in the common coefficients, from what the entities' terms leave of z."""
    if not left.shape[1]:
        return left
    root, errors = np.sqrt(weights)[:, None], sample.rounding.of(sample.z)
    sizes, noise = (np.linalg.norm(root * values, axis=0) for values in (sample.z, errors))
    basis, triangle = np.linalg.qr(root * left / sizes)
    lost = np.abs(np.diag(triangle)) < 1e-9
    if not lost.any():
        lost = inherited(np.linalg.inv(triangle), (noise / sizes)[:, None]) >= 1
    if lost.any():
        raise PanelDataError(
            f"The common term {names[int(lost.argmax())]!r} cannot be estimated: within each "
            "entity, it is explained in full by the terms that get their own coefficients there, "
            "such as the intercept. Drop it, or use fit_random_coefficients()."
        )
    return np.asarray(root * basis @ np.linalg.inv(triangle).T / sizes)


def _swamy(
    coef: Floats, noise: Floats, spread: Floats
) -> tuple[Floats, Floats, Floats, Floats, bool]:
    """The mean, its covariance, each entity's share in it, the spread, and whether that is net."""
    units = np.sqrt(np.diag(spread + noise.mean(axis=0))) + 1e-150
    units = np.outer(units, units)
    net = bool(np.linalg.eigvalsh((spread - noise.mean(axis=0)) / units)[0] > 0)
    spread = spread - net * noise.mean(axis=0)
    total = (spread + noise) / units
    if np.linalg.eigvalsh(total).min() < 1e-14:
        raise PanelDataError(
            "weighting='swamy' divides by the variance of each entity's estimates, and one is "
            "zero, as when an entity is fitted exactly. Leave out weighting=."
        )
    precision = np.linalg.inv(total)
    cov = np.linalg.inv(precision.sum(axis=0)) * units
    shares = cov @ (precision / units)
    return np.einsum("njk,nk->j", shares, coef), cov, shares, spread, net

"""The design when each group of terms has a map of its own, and which coefficients to tie."""

import math
from dataclasses import replace
from itertools import combinations

import numpy as np

from bigcore._util.typing import Bools, Floats, Ints
from bigcore.core.effects import Effects
from bigcore.core.sample import Sample
from bigcore.estimate.design import independent_columns
from bigcore.search.state import sums_by


class Columns:
    """A sample's varying terms, and any level of its blocks, in groups that move together."""

    def __init__(self, sample: Sample, groups: tuple[int, ...], levels: bool) -> None:
        self.sample, self.effects = sample, Effects(sample)
        self.levels = levels and bool(sample.absorbed)
        weights = np.ones(sample.nobs) if sample.weights is None else sample.weights
        self.root = np.sqrt(weights / weights.mean())
        self.x = sample.x
        if self.levels:  # as in the result, a level is measured at the terms' means
            centred = sample.x - weights @ sample.x / weights.sum()
            self.x = np.column_stack([centred, np.ones(sample.nobs)])
            groups = (*groups, max(groups, default=-1) + 1)
        self.groups, self.n_groups = np.array(groups), max(groups) + 1

    def terms_of(self, chosen: Bools) -> tuple[int, ...]:
        return tuple(np.flatnonzero(chosen[self.groups]).tolist())

    def design(self, maps: Ints, groups: list[int]) -> Floats:
        """These groups' terms in each of their own blocks."""
        terms = [j for j in range(len(self.groups)) if self.groups[j] in groups]
        blocks = [
            maps[:, self.groups[j], None] == np.arange(maps[:, self.groups[j]].max() + 1)
            for j in terms
        ]
        parts = [self.x[:, [j]] * inside for j, inside in zip(terms, blocks, strict=True)]
        return np.hstack([np.empty((len(maps), 0)), *parts])

    def net(self, columns: Floats) -> Floats:
        """Without the effects, and weighted."""
        return self.effects.remove(columns) * self.root[:, None]

    def masked(self, maps: Ints, group: int) -> tuple[Sample, bool]:
        """The sample in which only this group varies, and whether that is the level."""
        level = self.levels and group == self.n_groups - 1
        x = self.x[:, (self.groups == group) & (not level)]
        others = self.design(maps, [g for g in range(self.n_groups) if g != group])
        sample = replace(self.sample, x=x, z=np.hstack([self.sample.z, others]))
        kept = independent_columns(sample, self.effects)
        kept[: x.shape[1]] = True
        return sample.keeping(kept), level

    def ssr(self, maps: Ints) -> float:
        return self._fit(maps)[0]

    def criterion(self, maps: Ints) -> float:
        """Half of Schwarz's, without the maps' own penalty."""
        (ssr, rank), n = self._fit(maps), self.sample.nobs
        return n / 2 * math.log(ssr + 1e-12 * self.ssr(np.zeros_like(maps))) + rank / 2 * math.log(
            n
        )

    def _fit(self, maps: Ints) -> tuple[float, int]:
        design = np.hstack([self.sample.z, self.design(maps, list(range(self.n_groups)))])
        kept = independent_columns(replace(self.sample, x=design[:, :0], z=design), self.effects)
        basis = np.linalg.qr(self.net(design[:, kept]))[0]
        y = self.net(self.sample.y[:, None])[:, 0]
        return float(np.sum((y - basis @ (y @ basis)) ** 2)), basis.shape[1]


def tied(columns: Columns, labels: Ints) -> Ints:
    """(L, G): the blocks' coefficients, tied two at a time while Schwarz's criterion favours it.

    Each Wald statistic is scaled down by the term's design effect for entities or for periods.
    """
    sample, n_blocks, width = columns.sample, int(labels.max()) + 1, columns.x.shape[1]
    maps = np.repeat(labels[:, None], columns.n_groups, axis=1)
    raw = np.hstack([columns.design(maps, list(range(columns.n_groups))), sample.z])
    # A term has one unit in all blocks, so that their coefficients can be compared.
    units = np.append(
        np.repeat(np.linalg.norm(columns.x, axis=0), n_blocks), np.linalg.norm(sample.z, axis=0)
    )
    design, y = columns.net(raw) / units, columns.net(sample.y[:, None])[:, 0]
    spread = np.linalg.inv(design.T @ design + 1e-10 * np.eye(len(units)))
    coef = spread @ (y @ design)
    resid = y - design @ coef
    variance = max(float(resid @ resid), 1e-12 * float(y @ y)) / max(
        len(y) - len(coef) - columns.effects.rank, 1
    )
    scores = design[:, : width * n_blocks].reshape(-1, width, n_blocks).sum(axis=2) * resid[:, None]
    sums = [sums_by(codes, scores, int(codes.max()) + 1) for codes in (sample.entity, sample.time)]
    effect = np.max([(s**2).sum(axis=0) for s in (*sums, scores)], axis=0) / (
        (scores**2).sum(axis=0) + 1e-300
    )
    ties = np.repeat(np.arange(n_blocks)[:, None], columns.n_groups, axis=1)

    def contrast(group: int, a: int, b: int) -> Floats:
        terms, basis = np.flatnonzero(columns.groups == group), np.eye(len(coef))
        return basis[terms * n_blocks + a] - basis[terms * n_blocks + b]

    def wald(group: int, a: int, b: int) -> float:
        rows = contrast(group, a, b)
        statistic = rows @ coef @ np.linalg.solve(rows @ spread @ rows.T, rows @ coef)
        return float(
            statistic / len(rows) / variance / max(effect[columns.groups == group].max(), 1.0)
        )

    while pairs := [
        (g, *pair)
        for g, one in enumerate(ties.T)
        for pair in combinations(np.unique(one).tolist(), 2)
    ]:
        group, a, b = min(pairs, key=lambda pair: wald(*pair))
        if wald(group, a, b) > math.log(len(y)):
            break
        rows = contrast(group, a, b)
        gain = np.linalg.solve(rows @ spread @ rows.T, rows @ spread).T
        coef, spread = coef - gain @ (rows @ coef), spread - gain @ (rows @ spread)
        ties[ties[:, group] == b, group] = a
    return np.column_stack([np.unique(one, return_inverse=True)[1] for one in ties.T])

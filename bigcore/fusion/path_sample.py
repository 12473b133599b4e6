"""Some entities and periods of a panel that is too large for the fusion path."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bigcore._util.typing import Floats, Ints
from bigcore.core.effects import Effects
from bigcore.core.sample import Sample

_MOST_PATTERNS = 24
_SWEEPS = 5


class PathSample:
    """A random part of a standardized sample, itself standardized. x keeps its basis."""

    def __init__(self, whole: Sample, shape: Sequence[int], rng: np.random.Generator) -> None:
        self._whole = whole
        inside = np.ones(whole.nobs, dtype=bool)
        for lines, size in zip((whole.entity, whole.time), shape, strict=True):
            # Lines with more observations say more, so they are likelier to be drawn.
            counts = np.bincount(lines, inside)
            keys = rng.exponential(size=len(counts)) / np.maximum(counts, 1e-30)
            inside &= np.isin(lines, np.argsort(keys, kind="stable")[:size])
        self._rows = np.flatnonzero(inside)
        raw = whole.at(self._rows)
        self._effects = Effects(raw)
        y, z = self._effects.remove(raw.y), self._effects.remove(raw.z)
        if z.shape[1]:
            vectors, values, _ = np.linalg.svd(z, full_matrices=False)
            z = vectors[:, values > 1e-7 * np.sqrt(raw.nobs)]
            y = y - z @ (z.T @ y)
        self.sample = replace(raw, y=y, z=z * np.sqrt(raw.nobs))

    def extend(self, labels: Ints, coef: Floats) -> Ints:
        """Labels for all rows: each entity, and then each period, copies one of the sample's."""
        whole, rows = self._whole, self._rows
        left = whole.y[rows] - np.einsum("ip,ip->i", whole.x[rows], coef[labels])
        common = np.linalg.lstsq(self._effects.remove(whole.z[rows]), left, rcond=1e-9)[0]
        deviation = (whole.y - whole.z @ common)[:, None] - whole.x @ coef.T
        known = np.full(whole.nobs, -1)
        known[rows] = labels
        sides = [(whole.entity, whole.absorbed.entity), (whole.time, whole.absorbed.time)]
        for side in (sides, sides[::-1]):
            known = _copy_patterns(deviation, known, side)
        return np.maximum(known, 0)


def _copy_patterns(deviation: Floats, known: Ints, sides: list[tuple[Ints, bool]]) -> Ints:
    """Give each line of the first side the best of the commonest patterns that ``known`` holds.

    ``known`` is -1 in the rows that have no label yet. A side is its codes, and whether it has
    effects. The patterns reach only as far as the places, on the second side, with a label.
    """
    (lines, line_effects), (places, _) = sides
    have = np.flatnonzero(known >= 0)
    models, model = np.unique(lines[have], return_inverse=True)
    if len(models) == lines.max() + 1:
        return known
    reach, place = np.unique(places[have], return_inverse=True)
    # An absent cell takes the commonest label of its place.
    votes = np.zeros((len(reach), deviation.shape[1]))
    np.add.at(votes, (place, known[have]), 1)
    table = np.tile(votes.argmax(axis=1).astype(np.int8), (len(models), 1))
    table[model, place] = known[have]
    patterns, counts = np.unique(table, axis=0, return_counts=True)
    patterns = patterns[np.argsort(-counts, kind="stable")[:_MOST_PATTERNS]]

    left, effects = deviation[have, known[have]], [np.zeros(len(models)), np.zeros(len(reach))]
    for _ in range(_SWEEPS):
        for codes, (_, present), effect in zip((model, place), sides, effects, strict=True):
            step = present * np.bincount(codes, left) / np.bincount(codes)
            effect += step
            left = left - step[codes]

    rows = np.flatnonzero(np.isin(places, reach))
    line, place = lines[rows], np.searchsorted(reach, places[rows])
    sizes, costs = np.maximum(np.bincount(line), 1), []
    for pattern in patterns:
        error = deviation[rows, pattern[place]] - effects[1][place]
        cost = np.bincount(line, error**2)
        costs.append(cost - line_effects * np.bincount(line, error) ** 2 / sizes)
    known = known.copy()
    known[rows] = patterns[np.argmin(costs, axis=0)[line], place]
    return known

"""The default method's fusion path: ten levels on standardized data, sampled if they are many."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bigcore._util.notes import Note
from bigcore._util.typing import Ints
from bigcore.core.effects import Effects
from bigcore.core.options import SearchOptions
from bigcore.core.sample import Sample
from bigcore.fusion.admm import Problem
from bigcore.fusion.grid import Grid
from bigcore.fusion.path import run_path
from bigcore.fusion.penalized import Objective
from bigcore.fusion.penalties import Penalty
from bigcore.fusion.result import Fusion, fusion_at, lowest, stall_notes
from bigcore.fusion.standardize import Standardized, in_data_order

_LEVELS = tuple(np.geomspace(0.04, 0.7, 10).tolist())
_TOL, _MAXITER = 2e-3, 2000
# The path runs on all cells up to this many pairs times terms, and else on a sample of the second.
_WORK, _SAMPLED_WORK = 1_000_000, 400_000


class ShortPath:
    """The path of one panel, which runs as this is built."""

    def __init__(
        self, standard: Standardized, options: SearchOptions, workers: int, progress: bool | None
    ) -> None:
        self._options = options
        self._standard = replace(standard, panel=in_data_order(standard.panel))
        whole = self._standard.panel
        shape, n_terms = (whole.n_entities, whole.n_periods), whole.x.shape[1]
        first, second = (Penalty(*pair) for pair in zip(options.penalty, options.a, strict=True))
        self._objective = Objective(whole, (first, second), np.eye(n_terms), 1.0, standard.scale)
        objective, self._part = self._objective, None
        if _work(shape, n_terms) > _WORK:
            rng = np.random.default_rng(options.seed)
            self._part = _sampled(whole, _sampled_shape(shape, n_terms), rng)
            objective = replace(objective, sample=self._part)
        chains = _chains(options)
        self._points = run_path(
            Problem(Grid.of(objective.sample), objective.penalties),
            chains,
            lambda iterate: objective.at_iterate(iterate, options.structure == "breaks"),
            tol=options.tol or _TOL,
            maxiter=options.maxiter or _MAXITER,
            workers=min(workers, len(chains)),
            progress=progress,
        )

    def at_minimum(self) -> Fusion | None:
        """The fit with the lowest BIC. None if that is of a sample, or ignores a constraint."""
        usable = [point for point in self._points if np.isfinite(point.criterion)]
        constrained = self._options.n_blocks or self._options.min_block_size
        if self._part is not None or constrained or not usable:
            return None
        return fusion_at(self._standard, lowest(usable)[-1], self._points)

    def on_partition(self, labels: Ints) -> Fusion:
        """The penalized fit on given blocks, of all the rows."""
        best = self._objective.on_partition(labels, self._points)
        return fusion_at(self._standard, best, self._points)

    def notes(self, fusion: Fusion | None) -> list[Note]:
        """What the user should hear, given the result of `at_minimum`."""
        notes = stall_notes(self._points, None if fusion is None else fusion.converged)
        if self._part is not None:
            sample = self._part
            size = f"{sample.n_entities:,} entities x {sample.n_periods:,} periods"
            notes.append(Note(f"Large panel: the fusion path ran on a subsample of {size}."))
        if fusion is None:
            notes.append(Note("The penalized estimates are computed on the reported blocks."))
        return notes


def _work(shape: Sequence[int], n_terms: int) -> float:
    return shape[0] * shape[1] * sum(shape) / 2 * n_terms


def _sampled_shape(shape: tuple[int, int], n_terms: int) -> list[int]:
    sides = list(shape)
    while _work(sides, n_terms) > _SAMPLED_WORK:
        longer = int(sides[1] > sides[0])
        sides[longer] = sides[longer] * 19 // 20
    return sides


def _chains(options: SearchOptions) -> list[list[tuple[float, float]]]:
    lambdas, gammas = options.lambdas or _LEVELS, options.gammas or _LEVELS
    # An infinite level fuses a whole direction, which is what these structures ask for.
    if options.structure == "groups":
        return [[(lam, np.inf) for lam in lambdas]]
    if options.structure != "blocks":
        return [[(np.inf, gamma) for gamma in gammas]]
    if options.lambdas is None and options.gammas is None:
        return [[(level, level) for level in _LEVELS]]
    return [[(lam, gamma) for lam in lambdas] for gamma in gammas]


def _sampled(whole: Sample, shape: Sequence[int], rng: np.random.Generator) -> Sample:
    """Some entities and periods of a standardized sample, standardized again but for x."""
    inside = np.ones(whole.nobs, dtype=bool)
    for lines, size in zip((whole.entity, whole.time), shape, strict=True):
        # Lines with more observations say more, so they are likelier to be drawn.
        counts = np.bincount(lines, inside)
        keys = rng.exponential(size=len(counts)) / np.maximum(counts, 1e-30)
        inside &= np.isin(lines, np.argsort(keys, kind="stable")[:size])
    raw = whole.at(np.flatnonzero(inside))
    effects = Effects(raw)
    y, z = effects.remove(raw.y), effects.remove(raw.z)
    if z.shape[1]:
        vectors, values, _ = np.linalg.svd(z, full_matrices=False)
        z = vectors[:, values > 1e-7 * np.sqrt(raw.nobs)]
        y = y - z @ (z.T @ y)
    return replace(raw, y=y, z=z * np.sqrt(raw.nobs))

"""The least sum of squares under each structure. Each also tries those narrower than itself."""

import numpy as np

from bigcore._util.typing import Ints
from bigcore.core.options import SearchOptions
from bigcore.core.sample import Sample
from bigcore.estimate.design import BlockDesign
from bigcore.estimate.least_squares import least_squares
from bigcore.search.exact.breaks import best_breaks
from bigcore.search.exact.explore import Explorer, best_of
from bigcore.search.exact.lines import Lines
from bigcore.search.exact.problem import Problem, Trial, by_first_appearance
from bigcore.search.exact.spells import Spells


def least_ssr(sample: Sample, options: SearchOptions) -> Ints:
    """Labels with ``options.n_blocks`` blocks, coded from 0 by falling size."""
    n_blocks = options.n_blocks or 1
    if n_blocks == 1:
        return np.zeros(sample.nobs, dtype=np.int64)
    min_size = options.min_block_size or max(sample.x.shape[1], 1)
    problem = Problem(sample, n_blocks, min_size, options.levels)
    finalists = [t for t in _finalists(problem, options) if not t.shortfall]
    if not finalists:
        raise ValueError(
            f"n_blocks={n_blocks} cannot be met with blocks of at least {min_size} observations "
            f"and structure={options.structure!r}. Ask for fewer blocks, or lower min_block_size."
        )

    def reported(trial: Trial) -> float:
        # Under CCE the result's means change with the blocks, which the search's do not.
        return least_squares(BlockDesign(problem.sample, trial.labels, options.levels)).ssr

    best = min(finalists, key=reported) if sample.absorbed.cce else best_of(finalists)
    labels = np.empty(sample.nobs, dtype=np.int64)
    labels[problem.order] = _by_size(best.labels)
    return labels


def _finalists(problem: Problem, options: SearchOptions) -> list[Trial]:
    """A structure draws the same numbers alone as within a wider one, which so cannot lose."""
    structure, sample, found = options.structure, problem.sample, []

    def rng() -> np.random.Generator:
        return np.random.default_rng(options.seed)

    if structure != "groups" and problem.n_blocks <= sample.n_periods:
        found.append(best_breaks(problem, rng()))
        if structure != "breaks":
            found += _whole_lines(Lines(problem, False), [found[0].labels], rng())
    if structure in ("groups", "blocks") and problem.n_blocks <= sample.n_entities:
        found += _whole_lines(Lines(problem, True), [], rng())
    if structure == "blocks":
        # Equal runs of rows meet any min_block_size that can be met.
        runs = np.arange(sample.nobs) * problem.n_blocks // sample.nobs
        explorer = Explorer(problem, Spells(problem))
        descents = [explorer.descend(trial.labels) for trial in found]
        if all(trial.shortfall for trial in descents):
            descents.append(explorer.descend(runs))
        found.append(explorer.explore(rng(), best_of(descents)))
    return found


def _whole_lines(lines: Lines, starts: list[Ints], rng: np.random.Generator) -> list[Trial]:
    explorer, whole = Explorer(lines.problem, lines), [lines.nearest(start) for start in starts]
    return [explorer.explore(rng), *map(explorer.descend, whole), *map(lines.problem.fit, whole)]


def _by_size(labels: Ints) -> Ints:
    labels = by_first_appearance(labels)
    return np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels]

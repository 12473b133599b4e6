"""The default method: candidates from a short fusion path, polished and chosen by length."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bigcore._util.notes import Note
from bigcore._util.runtime import progress_bar
from bigcore._util.typing import Floats, Ints
from bigcore.core.sample import Sample
from bigcore.fusion.admm import Problem
from bigcore.fusion.grid import Grid
from bigcore.fusion.path import run_path
from bigcore.fusion.penalties import Penalty
from bigcore.search.candidates import Candidate, Pool, Rules
from bigcore.search.climb import MOST_BLOCKS, climb
from bigcore.search.options import SearchOptions
from bigcore.search.penalized import Objective, PathPoint
from bigcore.search.rivals import rival_notes
from bigcore.search.selection import Selection, size_ranks, stall_notes
from bigcore.search.standardize import Standardized
from bigcore.search.subsample import Subsample, draw

_LEVELS = tuple(np.geomspace(0.04, 0.7, 10).tolist())
_TOL, _MAXITER = 2e-3, 2000
_BLOCKS_FROM_PATH = 8
# The path runs on all cells up to this many pairs times terms, and the search up to this many
# cells. Beyond either, it runs on a sample of the second size.
_PATH_WORK, _SAMPLED_PATH_WORK = 1_000_000, 400_000
_SEARCH_CELLS, _SAMPLED_CELLS = 20_000, 8_000
_RESAMPLES = 5
_NOTABLE_RHO = 0.3


def search_refined(
    panel: Sample,
    standard: Standardized,
    options: SearchOptions,
    workers: int,
    progress: bool | None,
) -> Selection:
    """Find the partition with the shortest description."""
    standard = _in_data_order(standard)
    grid, rules = Grid.of(standard.panel), _rules(panel, standard.scale, options)
    rng, notes = np.random.default_rng(options.seed), []
    first, second = (Penalty(*pair) for pair in zip(options.penalty, options.a, strict=True))
    objective = Objective(grid.long, (first, second), np.eye(len(grid.x)), 1.0, standard.scale)

    def work(n_rows: int, n_cols: int) -> float:
        return n_rows * n_cols * (n_rows + n_cols) / 2 * len(grid.x)

    pool = searched = Pool(grid, rules)
    sample = None
    if grid.y.size > _SEARCH_CELLS:
        shape = _shrink(grid.y.shape, lambda rows, cols: rows * cols <= _SAMPLED_CELLS)
        sample = draw(grid, shape, rng, None)
        searched = _sample_pool(sample, pool, options)
    fused, fused_sample = searched, None
    if work(*searched.grid.y.shape) > _PATH_WORK:
        shape = _shrink(searched.grid.y.shape, lambda *size: work(*size) <= _SAMPLED_PATH_WORK)
        fused_sample = draw(searched.grid, shape, rng, None)
        fused = _sample_pool(fused_sample, pool, options)

    points = _path(replace(objective, sample=fused.grid.long), options, workers, progress)
    for point in points:
        large = fused.grid.scatter(1.0 * _large_blocks(point, fused.rules.min_size))
        start = fused.score(large.astype(np.int64))
        if fused_sample is not None and start.n_blocks > 1:
            start = fused_sample.extend(start, searched)
        for form in searched.forms:
            searched.polish(start, form)
    climb(searched, options.n_blocks)
    if sample is not None:
        _spread(pool, searched, sample, options, rng, progress)
    if fused is not pool:
        notes.append(_sampling_note(fused.grid, searched.grid if sample else None))

    chosen = _chosen(pool, options)
    if options.n_blocks is None and chosen.n_blocks >= MOST_BLOCKS:
        text = f"The search stops at {MOST_BLOCKS} blocks, and got there: the coefficients may"
        notes.append(Note(f"{text} vary smoothly, not in blocks.", "GridEdgeWarning"))
    notes += rival_notes(pool, chosen, options.n_blocks)
    if chosen.noise.rho > _NOTABLE_RHO:
        notes.append(
            Note(
                f"Residuals persist within entities (AR(1) coefficient {chosen.noise.rho:.2f}), "
                "so standard errors are too small unless they are clustered by entity."
            )
        )
    rivals = [candidate.length for count, candidate in pool.best.items() if count > 1]
    evidence = max(pool.best[1].length - min(rivals, default=np.inf), -1e6)
    labels = chosen.labels[standard.panel.entity, standard.panel.time].astype(np.int64)
    notes += stall_notes(points, None)
    return Selection(size_ranks(labels, standard.panel.y)[labels], float(evidence), tuple(notes))


def _in_data_order(standard: Standardized) -> Standardized:
    """Order the entities by their data, so that their names cannot sway the search."""
    panel = standard.panel
    keys = [panel.y**2, panel.y**2 * panel.time, (panel.x**2).sum(axis=1), panel.y]
    sums = [np.bincount(panel.entity, key).astype(np.float32) for key in keys]
    rank = np.argsort(np.lexsort(sums[::-1]))
    return replace(standard, panel=replace(panel, entity=rank[panel.entity]))


def _rules(panel: Sample, scale: float, options: SearchOptions) -> Rules:
    n, n_terms = panel.x.shape
    size = max(min(max(10, 4 * n_terms), n // 4), 2 * n_terms + 2)
    if options.n_blocks is not None:
        size = max(min(size, n // (2 * options.n_blocks)), n_terms + 1)
    if options.structure != "blocks" and options.n_blocks is not None:
        size = n_terms + 1  # whole entities or periods, in the number asked for
    # A response on a coarse scale is fitted exactly by sorting its values into blocks. So each
    # repeated value counts as an interval, and labels may not follow a common one cell by cell.
    values, counts = np.unique(panel.y, return_counts=True)
    steps = np.diff(values, prepend=-np.inf, append=np.inf) / scale
    gaps = np.minimum(steps[1:], steps[:-1]) if len(values) > 1 else np.zeros(1)
    blur = float((counts - 1) @ gaps**2) / (6 * n)
    chains = counts.max() <= max(0.05 * n, 2)
    return Rules(options.structure, options.min_block_size or size, max(blur, 1e-12), bool(chains))


def _shrink(shape: tuple[int, ...], fits: Callable[[int, int], bool]) -> tuple[int, int]:
    n_rows, n_cols = shape
    while not fits(n_rows, n_cols):
        if n_rows >= n_cols:
            n_rows = n_rows * 19 // 20
        else:
            n_cols = n_cols * 19 // 20
    return n_rows, n_cols


def _sample_pool(sample: Subsample, whole: Pool, options: SearchOptions) -> Pool:
    rules = whole.rules
    if options.min_block_size is not None:
        share = sample.grid.nobs / whole.grid.nobs
        rules = replace(rules, min_size=max(int(share * rules.min_size), len(whole.grid.x) + 1))
    return Pool(sample.grid, rules)


def _path(
    objective: Objective, options: SearchOptions, workers: int, progress: bool | None
) -> list[PathPoint]:
    lambdas, gammas = options.lambdas or _LEVELS, options.gammas or _LEVELS
    # An infinite level fuses a whole direction, which is what these structures ask for.
    if options.structure == "groups":
        chains = [[(lam, np.inf) for lam in lambdas]]
    elif options.structure != "blocks":
        chains = [[(np.inf, gamma) for gamma in gammas]]
    elif options.lambdas is None and options.gammas is None:
        chains = [[(level, level) for level in _LEVELS]]
    else:
        chains = [[(lam, gamma) for lam in lambdas] for gamma in gammas]
    return run_path(
        Problem(Grid.of(objective.sample), objective.penalties),
        chains,
        lambda iterate: objective.at_iterate(iterate, options.structure == "breaks"),
        tol=options.tol or _TOL,
        maxiter=options.maxiter or _MAXITER,
        workers=min(workers, len(chains)),
        progress=progress,
    )


def _large_blocks(point: PathPoint, min_size: int) -> Ints:
    """The point's labels, with each small block given to the nearest large one."""
    large = np.argsort(-point.sizes, kind="stable")[:_BLOCKS_FROM_PATH]
    large = large[: max(int((point.sizes[large] >= min_size).sum()), 1)]
    distance: Floats = ((point.coef[:, None] - point.coef[large]) ** 2).sum(axis=2)
    return distance.argmin(axis=1)[point.labels]


def _spread(
    pool: Pool,
    searched: Pool,
    sample: Subsample,
    options: SearchOptions,
    rng: np.random.Generator,
    progress: bool | None,
) -> None:
    """Extend a sample's partition to the whole grid, and resample until that stops helping."""
    shape, carried = (len(sample.rows), len(sample.cols)), searched.best[1]
    with progress_bar(_RESAMPLES + 1, "Assigning cells", progress) as bar:
        for attempt in range(_RESAMPLES + 1):
            before = _preferred(pool, options)
            found = _preferred(searched, options)
            if found.n_blocks == 1 and 2 in searched.best and not attempt:
                found = searched.best[2]  # too faint for a sample, but perhaps not for the whole
            if found.n_blocks > 1 and found.length != carried.length:
                pool.polish(sample.extend(found, pool), found.form)
            climb(pool, options.n_blocks, thorough=False)
            bar.update()
            after = _preferred(pool, options)
            if attempt == _RESAMPLES or (attempt and after.length > before.length - 10):
                return
            sample = draw(pool.grid, shape, rng, after.resid)
            searched = _sample_pool(sample, pool, options)
            carried = searched.score(sample.restrict(after.labels))
            climb(searched, options.n_blocks)


def _preferred(pool: Pool, options: SearchOptions) -> Candidate:
    return pool.best.get(options.n_blocks or 0, pool.leader)


def _chosen(pool: Pool, options: SearchOptions) -> Candidate:
    if options.n_blocks is None or options.n_blocks in pool.best:
        return _preferred(pool, options)
    counts = ", ".join(map(str, sorted(pool.best)))
    raise ValueError(
        f"n_blocks={options.n_blocks} cannot be met with blocks of at least "
        f"{pool.rules.min_size} observations and structure={options.structure!r}. "
        f"The search reached these counts: {counts}. Ask for one, or lower min_block_size."
    )


def _sampling_note(fused: Grid, searched: Grid | None) -> Note:
    def size(grid: Grid) -> str:
        return f"{len(grid.y):,} entities x {grid.y.shape[1]:,} periods"

    text = f"Large panel: the fusion path ran on a subsample of {size(fused)}"
    if searched is not None:
        text += f", and the search on subsamples of {size(searched)}"
    return Note(
        f"{text}. All cells were then assigned, and all estimates use every row. "
        "Where blocks are not distinct, another seed= can give others."
    )

"""The published procedure: the whole (λ, γ) grid on the data's own units, chosen by BIC."""

from dataclasses import replace

import numpy as np

from bigcore._util.memory import spare_bytes
from bigcore._util.notes import Note
from bigcore._util.typing import Floats
from bigcore.core.options import SearchOptions
from bigcore.core.sample import Sample
from bigcore.exceptions import PanelDataError
from bigcore.fusion.admm import Problem, chain_bytes
from bigcore.fusion.grid import Grid
from bigcore.fusion.path import run_path
from bigcore.fusion.penalized import Objective, PathPoint
from bigcore.fusion.penalties import Penalty
from bigcore.fusion.result import Fusion, fusion_at, lowest, stall_notes
from bigcore.fusion.standardize import Standardized

_MEMORY_LIMIT = 4 * 2**30
# Kept free for the compiler, and for the results.
_HEADROOM = 2**28
_GRID_SIZE = 12
_MAXITER = 5000
# Pairs times terms below which a second thread costs more than it saves.
_WORTH_THREADS = 10_000


def check_memory(panel: Sample) -> int:
    """How many chains fit in memory at once. Refuses a panel for which not even one does."""
    n_rows, n_cols, n_terms = panel.n_entities, panel.n_periods, panel.x.shape[1]
    chain = chain_bytes(n_rows, n_cols, n_terms)
    shared = 8 * 5 * n_rows * n_cols * (n_terms + 1) ** 2  # factoring the β step
    limit = int(min(_MEMORY_LIMIT, max(spare_bytes() - _HEADROOM, _HEADROOM)))
    if chain + shared > limit:
        room = "the limit is" if limit == _MEMORY_LIMIT else "this process has room for"
        raise PanelDataError(
            f"method='paper' keeps a value for every pair of cells in a period or an entity. "
            f"For {n_rows:,} entities, {n_cols:,} periods and {n_terms} terms that needs "
            f"{(chain + shared) / 2**30:,.1f} GiB of memory, and {room} "
            f"{limit / 2**30:.2g} GiB. Use the default, method='refined', whose memory "
            "grows only with the number of rows."
        )
    return (limit - shared) // chain


def search_paper(
    panel: Sample,
    standard: Standardized,
    options: SearchOptions,
    workers: int,
    progress: bool | None,
) -> tuple[Fusion, float, list[Note]]:
    """Run the grid and take the eligible point with the lowest modified BIC.

    Also returns how far the best blocks lead one block on that criterion, and the notes.
    """
    n, n_terms = panel.x.shape
    own_units = Grid.of(replace(standard.panel, y=standard.panel.y * standard.scale, x=panel.x))
    first, second = (Penalty(*pair) for pair in zip(options.penalty, options.a, strict=True))
    problem = Problem(own_units, (first, second))
    scale = standard.scale
    objective = Objective(standard.panel, (first, second), standard.metric, scale, scale)

    spread = float(np.sqrt(own_units.gather(problem.unflatten(problem.start)).var(axis=1).sum()))
    automatic = _automatic_grid(own_units, spread)
    lambdas, gammas = options.lambdas or automatic, options.gammas or automatic
    # An infinite level fuses a whole direction, which is what these structures ask for.
    if options.structure == "groups":
        gammas = (np.inf,)
    elif options.structure != "blocks":
        lambdas = (np.inf,)
    if len(lambdas) == 1 and np.isinf(lambdas[0]):
        chains = [[(np.inf, gamma) for gamma in gammas]]
    else:
        chains = [[(lam, gamma) for lam in lambdas] for gamma in gammas]

    least = min((level for level in (*lambdas, *gammas) if level > 0), default=np.inf)
    if chain_bytes(panel.n_entities, panel.n_periods, n_terms) < 8 * _WORTH_THREADS:
        workers = 1
    points = run_path(
        problem,
        chains,
        lambda iterate: objective.at_iterate(iterate, options.structure == "breaks"),
        tol=options.tol or min(5e-4 * spread, 1e-2 * least),
        maxiter=options.maxiter or _MAXITER,
        workers=min(workers, len(chains), check_memory(panel)),
        progress=progress,
    )
    eligible = _eligible(points, options)
    tied = lowest(eligible)
    best = min(tied, key=lambda point: len(_edges(point, lambdas, gammas)))
    # If the whole grid ties, it has not shown where the minimum is.
    best = tied[0] if len(tied) == len(points) else best
    notes = []
    edges = _edges(best, lambdas, gammas)
    if best.n_blocks == 1 and options.lambdas is None and options.gammas is None:
        edges = [edge for edge in edges if "smallest" in edge]  # nothing is left to fuse
    if np.isinf(best.criterion):
        text = (
            f"Even the coarsest point of the grid has {best.n_blocks:,} blocks, more coefficients "
            "than the data can support, so the BIC is undefined. Raise lambdas= and gammas=, or "
            "leave them out to have them chosen from the data."
        )
        notes.append(Note(text, "GridEdgeWarning"))
    elif edges and options.n_blocks is None:
        text = f"The selected point is on the edge of the grid, at {' and '.join(edges)}."
        notes.append(Note(f"{text} Widen lambdas= and gammas= there.", "GridEdgeWarning"))

    one = objective.point((0, 0, 0, True), np.zeros(n, int), np.zeros((1, n_terms)))
    rivals = [point.criterion for point in points if point.n_blocks > 1]
    evidence = max(one.criterion - min(rivals, default=np.inf), -1e6) * n / 2
    fusion = fusion_at(standard, best, points)
    notes += stall_notes(points, fusion.converged)
    return fusion, float(evidence), notes


def _automatic_grid(grid: Grid, spread: float) -> tuple[float, ...]:
    """From levels that fuse little to one that fuses everything."""
    scores: Floats = np.sqrt((grid.x**2).sum(axis=0)) * np.abs(grid.y)
    top = max(1.5 * spread, 2 * float(scores.max()) / sum(grid.y.shape))
    return tuple(np.geomspace(top / 30, top, _GRID_SIZE).tolist())


def _edges(point: PathPoint, lambdas: tuple[float, ...], gammas: tuple[float, ...]) -> list[str]:
    found = []
    for name, level, levels in (("lambda", point.lam, lambdas), ("gamma", point.gamma, gammas)):
        if len(levels) > 1 and level > 0 and level in (levels[0], levels[-1]):
            found.append(f"the {'smallest' if level == levels[0] else 'largest'} {name}")
    return found


def _eligible(points: list[PathPoint], options: SearchOptions) -> list[PathPoint]:
    usable = [point for point in points if np.isfinite(point.criterion)]
    usable = usable or [min(points, key=lambda point: point.n_blocks)]
    advice = "Change the grid, or use method='refined', which searches under the constraint."
    large = [point for point in usable if point.sizes.min() >= (options.min_block_size or 1)]
    if not large:
        most = int(max(point.sizes.min() for point in usable))
        raise ValueError(
            f"No point of the grid meets min_block_size={options.min_block_size}; "
            f"the most that one meets is {most}. {advice}"
        )
    exact = [point for point in large if options.n_blocks in (None, point.n_blocks)]
    if not exact:
        counts = sorted({point.n_blocks for point in large})
        listed = ", ".join(map(str, counts[:12])) + (", ..." if len(counts) > 12 else "")
        raise ValueError(
            f"No point of the grid has n_blocks={options.n_blocks}; "
            f"the counts on it are {listed}. {advice}"
        )
    return exact

"""The one entry to the search for blocks."""

import numpy as np

from bigcore._util.compile import announce_compilation, plain_interrupts
from bigcore._util.notes import Note
from bigcore._util.parallel import thread_count
from bigcore._util.runtime import single_blas_thread
from bigcore.core.sample import Sample
from bigcore.search.options import SearchOptions
from bigcore.search.paper import check_memory, search_paper
from bigcore.search.refined import search_refined
from bigcore.search.selection import Fusion, Selection
from bigcore.search.standardize import Standardized, standardize


def find_blocks(
    panel: Sample,
    options: SearchOptions,
    *,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Selection:
    """Choose a partition. Never warns: what the user should hear is in the notes."""
    workers = thread_count(n_jobs)
    _check_request(panel, options)
    if options.method == "paper":
        check_memory(panel)
    with single_blas_thread(), announce_compilation(progress), plain_interrupts():
        standard = standardize(panel)
        if standard.scale == 0:
            return _perfect_fit(standard, options)
        if options.method == "paper":
            return search_paper(panel, standard, options, workers, progress)
        return search_refined(panel, standard, options, workers, progress)


def fusion_fit(panel: Sample, options: SearchOptions, selection: Selection) -> Fusion | None:
    """The penalized fit that goes with a selection. None for a model that has no such fit."""
    return selection.fusion


def _check_request(panel: Sample, options: SearchOptions) -> None:
    n, n_terms = panel.x.shape
    if (options.min_block_size or 1) > n:
        raise ValueError(
            f"min_block_size={options.min_block_size} cannot be met: "
            f"it can be at most the number of observations, {n:,}."
        )
    size = options.min_block_size or n_terms + 1
    bounds = {f"{n:,} observations in blocks of at least {size}": max(n // size, 1)}
    if options.structure == "groups":
        bounds[f"{panel.n_entities:,} entities and structure='groups'"] = panel.n_entities
    elif options.structure != "blocks":
        bounds[f"{panel.n_periods:,} periods and structure={options.structure!r}"] = panel.n_periods
    reason, most = min(bounds.items(), key=lambda bound: bound[1])
    if (options.n_blocks or 1) > most:
        raise ValueError(
            f"n_blocks={options.n_blocks} cannot be met: with {reason}, "
            f"n_blocks can be at most {most:,}."
        )


def _perfect_fit(standard: Standardized, options: SearchOptions) -> Selection:
    if (options.n_blocks or 1) > 1:
        raise ValueError(
            f"n_blocks={options.n_blocks} cannot be met: one block fits the response exactly, "
            "so nothing tells blocks apart. Only n_blocks=1 is possible."
        )
    panel = standard.panel
    coef, common = standard.to_user(np.zeros((1, panel.x.shape[1])), np.zeros(panel.z.shape[1]))
    lam, gamma = (options.lambdas or (0.0,))[0], (options.gammas or (0.0,))[0]
    # The log of a zero variance is kept finite, as it is everywhere on a path.
    criterion = float(np.log(np.finfo(float).tiny))
    row = {"lambda": lam, "gamma": gamma, "n_blocks": 1, "criterion": criterion}
    row |= {"iterations": 0, "converged": True}
    labels = np.zeros(panel.nobs, dtype=np.int64)
    note = Note("One block fits the response exactly, so no search was run.")
    path = {name: np.array([value]) for name, value in row.items()}
    fusion = Fusion(labels, coef, common, lam, gamma, criterion, path, True)
    return Selection(labels, 0.0, (note,), fusion)

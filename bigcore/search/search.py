"""The one entry to the search for blocks."""

from dataclasses import replace

import numpy as np

from bigcore._util.compile import announce_compilation, plain_interrupts
from bigcore._util.notes import Note
from bigcore._util.parallel import thread_count
from bigcore._util.runtime import single_blas_thread
from bigcore.core.options import SearchOptions
from bigcore.core.sample import Sample
from bigcore.fusion.paper import check_memory, search_paper
from bigcore.fusion.result import Fusion
from bigcore.fusion.short_path import ShortPath
from bigcore.fusion.standardize import Standardized, standardize
from bigcore.latent.rows import prepare
from bigcore.search.by_term import search_by_term
from bigcore.search.default import judge, search_default
from bigcore.search.exact import least_ssr
from bigcore.search.request import beyond_fusion, check_request
from bigcore.search.selection import Selection


def find_blocks(
    panel: Sample,
    options: SearchOptions,
    *,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Selection:
    """Choose a partition. Never warns: what the user should hear is in the notes."""
    workers = thread_count(n_jobs)
    check_request(panel, options)
    if options.method == "paper":
        check_memory(panel)
    with single_blas_thread(), announce_compilation(progress), plain_interrupts():
        if options.method == "paper":
            standard = standardize(panel)
            if standard.scale == 0:
                return _perfect_fit(panel, options)
            fit, lead, remarks = search_paper(panel, standard, options, workers, progress)
            return Selection(fit.labels, lead, tuple(remarks), fit)
        rows = prepare(panel, options.levels)
        if rows.scale == 0:
            return _perfect_fit(panel, options)
        fusion, notes = None, list[Note]()
        if options.tuned:
            path = ShortPath(standardize(panel), options, workers, progress)
            notes = path.notes(fusion := path.at_minimum())
        if options.term_groups is not None:
            return search_by_term(panel, rows, options)
        if options.criterion == "ssr":
            found = judge(panel, rows, options, least_ssr(panel, options))
        else:
            found = search_default(panel, rows, options)
        return replace(found, fusion=fusion, notes=(*found.notes, *notes))


def fusion_fit(panel: Sample, options: SearchOptions, selection: Selection) -> Fusion | None:
    """The penalized fit that goes with a selection. None for a model that has no such fit.

    It is the path's BIC minimum. Where the path cannot give one (on a large panel, or under
    ``n_blocks`` or ``min_block_size``), it is the penalized fit on the selected blocks.
    """
    if selection.fusion is not None or beyond_fusion(panel):
        return selection.fusion
    with single_blas_thread(), announce_compilation(None), plain_interrupts():
        standard = standardize(panel)
        if standard.scale == 0:
            return _pooled_fusion(standard, options)
        path = ShortPath(standard, options, 1, None)
        return path.at_minimum() or path.on_partition(selection.labels)


def _perfect_fit(panel: Sample, options: SearchOptions) -> Selection:
    if (options.n_blocks or 1) > 1:
        raise ValueError(
            f"n_blocks={options.n_blocks} cannot be met: one block fits the response exactly, "
            "so nothing tells blocks apart. Only n_blocks=1 is possible."
        )
    note = Note("One block fits the response exactly, so no search was run.")
    fusion = None if beyond_fusion(panel) else _pooled_fusion(standardize(panel), options)
    return Selection(np.zeros(panel.nobs, dtype=np.int64), 0.0, (note,), fusion)


def _pooled_fusion(standard: Standardized, options: SearchOptions) -> Fusion:
    """The path of a panel that one block fits exactly."""
    panel = standard.panel
    coef, common = standard.to_user(np.zeros((1, panel.x.shape[1])), np.zeros(panel.z.shape[1]))
    lam, gamma = (options.lambdas or (0.0,))[0], (options.gammas or (0.0,))[0]
    # The log of a zero variance is kept finite, as it is everywhere on a path.
    criterion = float(np.log(np.finfo(float).tiny))
    row = {"lambda": lam, "gamma": gamma, "n_blocks": 1, "criterion": criterion}
    row |= {"iterations": 0, "converged": True}
    labels = np.zeros(panel.nobs, dtype=np.int64)
    path = {name: np.array([value]) for name, value in row.items()}
    return Fusion(labels, coef, common, lam, gamma, criterion, path, True)

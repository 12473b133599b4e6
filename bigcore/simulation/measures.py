"""How close a fit is to the truth, in one draw and over many."""

from typing import Any

import numpy as np
import pandas as pd

from bigcore._util.typing import Floats, Ints
from bigcore.core.partition import overlap
from bigcore.simulation.designs import TRUTH


def extended_rand_index(truth: Any, estimate: Any) -> float:
    """The paper's measure of agreement between two partitions of a panel.

    The Rand index is the share of pairs that both partitions put together or both keep apart.
    It is averaged over periods (pairs of entities) and over entities (pairs of periods), and
    the two averages are averaged. The names of the blocks do not matter.

    Parameters
    ----------
    truth, estimate : array_like or DataFrame, entities x periods
        Block labels. Two frames are matched by their labels. A cell missing from either is
        left out, and so is an entity or period that has no pair.

    Returns
    -------
    float
        From 0 to 1, where 1 is full agreement.

    Examples
    --------
    >>> extended_rand_index([[1, 1], [2, 2]], [["b", "b"], ["a", "a"]])
    1.0
    >>> extended_rand_index([[1, 1], [2, 2]], [[1, 1], [1, 1]])
    0.5
    """
    truth, estimate = _aligned(truth, estimate)
    if np.ndim(truth) != 2 or np.shape(truth) != np.shape(estimate):
        raise ValueError(
            "truth and estimate must be entities x periods tables of one shape; got "
            f"{np.shape(truth)} and {np.shape(estimate)}. Pivot long data first."
        )
    cells, first, second = _shared_cells(truth, estimate)
    entity, period = np.divmod(cells, np.shape(truth)[1])
    return _extended_rand(entity, period, first, second)


def adjusted_rand_index(truth: Any, estimate: Any) -> float:
    """Agreement between two partitions over all pairs of cells, corrected for chance.

    It is Hubert and Arabie's index. Unlike `extended_rand_index`, it gives no credit to a fit
    that misses a small block altogether. The names of the blocks do not matter.

    Parameters
    ----------
    truth, estimate : array_like, Series or DataFrame
        A block label per observation, as ``res.labels``, or entities x periods, as
        ``res.blocks``. Two Series or two frames are matched by their labels. A cell missing from
        either is left out.

    Returns
    -------
    float
        1 for full agreement, and about 0 for unrelated partitions.

    Examples
    --------
    >>> adjusted_rand_index([1, 1, 2, 2], ["b", "b", "a", "a"])
    1.0
    >>> adjusted_rand_index([1, 1, 2, 2], [1, 1, 1, 1])
    0.0
    """
    first, second = _paired(truth, estimate)
    everything = np.zeros_like(first)
    both, ours, theirs, pairs = (
        _together(everything, labels)[0]
        for labels in (_cross(first, second), first, second, everything)
    )
    if both == ours == theirs:
        return 1.0
    chance = ours * theirs / pairs
    return float((both - chance) / ((ours + theirs) / 2 - chance))


def share_classified(truth: Any, estimate: Any) -> float:
    """The share of cells in the right block, once blocks are matched one to one at their best.

    The arguments are those of `adjusted_rand_index`. Cells of a block with no match are wrong.

    Examples
    --------
    >>> share_classified([1, 1, 2, 2], ["b", "a", "a", "a"])
    0.75
    """
    from scipy.optimize import linear_sum_assignment

    counts = overlap(*_paired(truth, estimate))
    return float(counts[linear_sum_assignment(counts, maximize=True)].sum() / counts.sum())


def _paired(truth: Any, estimate: Any) -> tuple[Ints, Ints]:
    truth, estimate = _aligned(truth, estimate)
    if np.ndim(truth) not in (1, 2) or np.shape(truth) != np.shape(estimate):
        raise ValueError(
            "truth and estimate must have one shape, with a label per observation or entities x "
            f"periods; got {np.shape(truth)} and {np.shape(estimate)}."
        )
    cells, first, second = _shared_cells(truth, estimate)
    if not cells.size:
        raise ValueError("No cell has a label in both partitions: nothing to compare.")
    return first, second


def _aligned(truth: Any, estimate: Any) -> tuple[Any, Any]:
    """Put two frames, or two Series, in the order of the first."""
    if not any(isinstance(truth, k) and isinstance(estimate, k) for k in (pd.DataFrame, pd.Series)):
        return truth, estimate
    for axis, (ours, theirs) in enumerate(zip(truth.axes, estimate.axes, strict=True)):
        if ours.equals(theirs):
            continue
        if not (ours.isin(theirs).all() or theirs.isin(ours).all()):
            raise ValueError(
                f"truth and estimate have different labels: {ours[~ours.isin(theirs)][0]!r} is in "
                "truth only. Name both alike, with entities down and any periods across."
            )
        if not (ours.is_unique and theirs.is_unique):
            raise ValueError("Repeated labels cannot be matched. Pass arrays in the same order.")
        estimate = estimate.reindex(ours, axis=axis)
    return truth, estimate


def _shared_cells(truth: Any, estimate: Any) -> tuple[Ints, Ints, Ints]:
    """The flat positions that have a label in both, and the two partitions' codes there."""
    first, second = (pd.factorize(pd.DataFrame(p).to_numpy().ravel())[0] for p in (truth, estimate))
    cells = np.flatnonzero((first >= 0) & (second >= 0))
    return cells, first[cells], second[cells]


def _extended_rand(entity: Ints, period: Ints, first: Ints, second: Ints) -> float:
    both = _cross(first, second)
    averages = []
    for line in (entity, period):
        sizes = np.bincount(line)
        pairs = sizes * (sizes - 1) / 2
        if pairs.any():
            wrong = _together(line, first) + _together(line, second) - 2 * _together(line, both)
            averages.append(1 - np.mean(wrong[pairs > 0] / pairs[pairs > 0]))
    if not averages:
        raise ValueError("No two observed cells share an entity or a period: nothing to compare.")
    return float(np.mean(averages))


def _cross(first: Ints, second: Ints) -> Ints:
    """A code for each combination that occurs. Hashing keeps this linear for any block count."""
    return pd.factorize(first.astype(np.int64) * (second.max(initial=0) + 1) + second)[0]


def _together(line: Ints, labels: Ints) -> Floats:
    """The number of pairs within each line that share a label."""
    codes = _cross(line, labels)
    return np.bincount(line, weights=np.bincount(codes)[codes] - 1) / 2


def score(res: Any, data: pd.DataFrame) -> dict[str, float]:
    """Compare one fit with the truth in the simulated data it was fitted to.

    Parameters
    ----------
    res : results
        A fit, or its ``penalized`` estimator.
    data : DataFrame
        From one of this module's designs.

    Returns
    -------
    dict
        ``n_blocks`` and ``true_blocks``; ``eri``, the `extended_rand_index`; ``rmse`` and
        ``bias`` of the slopes over all cells (of the intercept, if there is no slope);
        ``coverage``, the share of the cells' true coefficients, intercepts included, that lie in
        their block's 95% interval; and ``unidentified``, the number of cells with no estimate.
        Those cells count as not covered, and are left out of ``rmse`` and ``bias``.

    Examples
    --------
    >>> import bigcore.formula.api as bcf
    >>> from bigcore.simulation import dgp2
    >>> data = dgp2(10, 10, seed=0)
    >>> res = bcf.bigcore("y ~ x", data, entity="entity", time="time").fit_blocks("block")
    >>> score(res, data)["eri"]
    1.0
    """
    terms = list(res.block_params.columns)
    absent = [c for c in ["entity", "time", "block", *(TRUTH + t for t in terms)] if c not in data]
    if absent:
        raise ValueError(f"data has no column {absent[0]!r}. Draw it with from_partition.")
    if not data.index.equals(res.labels.index):
        if not (data.index.is_unique and res.labels.index.isin(data.index).all()):
            raise ValueError("data's index does not match the fit's. Pass the frame you fitted.")
        data = data.loc[res.labels.index]

    truth = data[[TRUTH + term for term in terms]].to_numpy(float)
    block = res.block_params.index.get_indexer(res.labels)
    bounds = res.conf_int().to_numpy()[: res.block_params.size]
    bounds = bounds.reshape(res.n_blocks, len(terms), 2)[block]
    covered = (bounds[..., 0] <= truth) & (truth <= bounds[..., 1])
    slopes = [j for j, term in enumerate(terms) if term != "Intercept"] or slice(None)
    error = (res.block_params.to_numpy(float)[block] - truth)[:, slopes]
    known = error[np.isfinite(error).all(axis=1)]
    entity, period, true_block = (pd.factorize(data[c])[0] for c in ("entity", "time", "block"))
    return {
        "n_blocks": int(res.n_blocks),
        "true_blocks": int(true_block.max()) + 1,
        "eri": _extended_rand(entity, period, true_block, block),
        "rmse": float(np.sqrt(np.mean(known**2))) if known.size else np.nan,
        "bias": float(known.mean()) if known.size else np.nan,
        "coverage": float(covered.mean()) if covered.size else np.nan,
        "unidentified": len(error) - len(known),
    }


def summarize(draws: pd.DataFrame) -> pd.DataFrame:
    """Average the output of `monte_carlo` over its replications.

    Parameters
    ----------
    draws : DataFrame
        From `monte_carlo`.

    Returns
    -------
    pandas.DataFrame
        A row per design, fit and estimator: ``replications``; ``per``, the share of them with
        the true number of blocks; the means of the columns that `score` describes, and of
        ``ari`` and ``converged``; ``rmse_se``, the Monte Carlo standard error of ``rmse``; and
        ``distinct``, the share of the verdicts that are "distinct".

    Examples
    --------
    >>> from functools import partial
    >>> from bigcore.simulation import dgp2, monte_carlo
    >>> summarize(monte_carlo(partial(dgp2, 10, 10), replications=2))["replications"].tolist()
    [2, 2, 2]
    """
    keys = ["design", "fit", "estimator"]
    means = ["n_blocks", "eri", "rmse", "bias", "coverage", "unidentified", "converged"]
    absent = [c for c in [*keys, "replication", "true_blocks", *means] if c not in draws]
    if absent:
        raise ValueError(f"draws has no column {absent[0]!r}. Pass the output of monte_carlo.")
    draws = draws.assign(per=draws["n_blocks"] == draws["true_blocks"])
    if "verdict" in draws:
        judged = draws["verdict"].notna()
        draws["distinct"] = draws["verdict"].isin(["distinct"]).astype(float).where(judged)
    groups = draws.groupby(keys, sort=False)
    # Draws that an earlier release made lack the last two.
    table = groups[["per", *means, *(c for c in ("ari", "distinct") if c in draws)]].mean()
    table.insert(0, "replications", groups.size())
    table.insert(table.columns.get_loc("rmse") + 1, "rmse_se", groups["rmse"].sem())
    return table.reset_index()

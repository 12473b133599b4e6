"""A multinomial logit of block membership on the user's own columns."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, permutations
from typing import Any

import numpy as np
import patsy

from bigcore._util.notes import Note
from bigcore._util.typing import Bools, Floats, Ints
from bigcore.data.messages import count
from bigcore.estimate.by_entity import owners_of
from bigcore.exceptions import PanelDataError
from bigcore.inference.fit import Fit
from bigcore.inference.notes import few_cluster_notes
from bigcore.inference.separation import separate
from bigcore.inference.traits import read_traits

_MOST_COEFFICIENTS, _MOST_CELLS = 500, 3e7


@dataclass(frozen=True, eq=False)
class Membership:
    """Coefficients are stacked by block, without the first. They are NaN where infinite."""

    terms: tuple[str, ...]
    params: Floats
    cov: Floats
    means: Floats  # block x term
    sizes: Ints
    findings: list[str]  # the separation, in words
    pseudo_rsquared: float
    clusters: str
    notes: list[Note]


def explain(fit: Fit, formula: Any, data: Any, env: patsy.EvalEnvironment) -> Membership:
    n_blocks = fit.design.n_blocks
    if n_blocks == 1:
        raise ValueError("This fit has one block, so there is no membership to explain.")
    panel = read_traits(fit.panel, formula, data, env)
    sample, labels = panel.arrays, fit.design.labels[panel.rows]
    sizes, x = np.bincount(labels, minlength=n_blocks), sample.x
    if not sizes.all():
        raise PanelDataError(
            f"Block {sizes.argmin() + 1} has no row in which every term of {formula!r} is known. "
            "Fill in the gaps, or leave out the term that has them."
        )
    width = (n_blocks - 1) * x.shape[1]
    if width > _MOST_COEFFICIENTS or width * len(x) > _MOST_CELLS:
        raise ValueError(
            f"A logit of {n_blocks:,} blocks on {count(x.shape[1], 'term')} and {len(x):,} rows is "
            "too large. Use fewer terms or blocks."
        )
    # Blocks of whole periods are the same in every entity, so only periods are fresh evidence.
    by_period = owners_of(sample.time, labels) is not None and sample.n_periods > 1
    clusters, name = (
        (sample.time, panel.time_name) if by_period else (sample.entity, panel.entity_name)
    )
    basis, triangle = np.linalg.qr(x / np.sqrt(len(x)))
    back = np.kron(np.eye(n_blocks - 1), np.linalg.inv(triangle))
    ruled_out, finite = separate(basis * np.sqrt(len(x)), labels)
    params, cov, llf = _logit(basis * np.sqrt(len(x)), labels, clusters, finite)
    lost = np.linalg.norm(back - back @ finite @ finite.T, axis=1) > 1e-6 * np.linalg.norm(
        back, axis=1
    )
    params, cov = np.where(lost, np.nan, back @ params), back @ cov @ back.T
    cov[lost], cov[:, lost] = np.nan, np.nan

    notes = list(panel.notes)
    if panel.n_dropped:
        notes.append(Note(f"{count(panel.n_dropped, 'row')} with missing values left out."))
    held = np.array([len(np.unique(clusters[labels == b])) for b in range(n_blocks)])
    if not lost.all():
        notes += few_cluster_notes(held, name)
    if fit.panel.arrays.weights is not None:
        notes.append(Note("The model's weights describe its errors, and play no part here."))
    if fit.record.search is not None:
        text = (
            "The blocks are taken as known. Terms that helped to find them, such as the response, "
            "explain them by construction."
        )
        notes.append(Note(text))
    return Membership(
        terms=panel.terms,
        params=params,
        cov=cov,
        means=np.array([x[labels == b].mean(axis=0) for b in range(n_blocks)]),
        sizes=sizes,
        findings=_findings(x, labels, ruled_out, panel.terms),
        pseudo_rsquared=float(1 - llf / (sizes @ np.log(sizes / len(x)))),
        clusters=f"{name} ({clusters.max() + 1:,} clusters)",
        notes=notes,
    )


def _logit(x: Floats, labels: Ints, clusters: Ints, finite: Floats) -> tuple[Floats, Floats, float]:
    """statsmodels' estimates, and its clustered sandwich on the directions that stay finite."""
    from statsmodels.discrete.discrete_model import MNLogit

    size, width = finite.shape
    if not width:
        return np.zeros(size), np.zeros((size, size)), 0.0
    model = MNLogit(labels, x)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # of separation, which is known, and convergence
        # Newton's steps overflow along a direction that separates.
        how = {"method": "newton"} if width == size else {"method": "bfgs", "gtol": 1e-9}
        params = model.fit(maxiter=500, disp=False, skip_hessian=True, **how).params.ravel("F")
        scores, curvature = (
            model.score_obs(params) @ finite,
            -finite.T @ model.hessian(params) @ finite,
        )
        llf = float(model.loglike(params))
    if not (np.isfinite(curvature).all() and np.abs(scores.mean(axis=0)).max() < 1e-6):
        raise ValueError(
            "The logit did not converge, as happens when the terms all but separate the blocks. "
            "Use fewer terms, or merge rare categories."
        )
    sums = np.column_stack([np.bincount(clusters, column) for column in scores.T])
    moves = sums @ np.linalg.solve(curvature, finite.T)
    n, n_groups = len(x), len(sums)
    factor = (
        n_groups / (n_groups - 1) * (n - 1) / (n - width) if n_groups > 1 and n > width else np.nan
    )
    return params, factor * moves.T @ moves, llf


def _findings(x: Floats, labels: Ints, ruled_out: Bools, terms: Sequence[str]) -> list[str]:
    """A sentence for each pair of blocks that the terms tell apart, wholly or in part."""
    found = []
    for a, b in combinations(range(ruled_out.shape[1]), 2):
        sure = np.append(ruled_out[labels == a, b], ruled_out[labels == b, a])
        if not sure.any():
            continue
        pair = f"blocks {a + 1} and {b + 1}"
        first, second = x[labels == a], x[labels == b]
        whole, partial = [], []
        for term, *sides in zip(terms, first.T, second.T, strict=True):
            for (low, below), (high, above) in permutations(
                zip((a + 1, b + 1), sides, strict=True)
            ):
                top, bottom = below.max(), above.min()
                ranges = (
                    f"is at most {top:.4g} in block {low} and at least {bottom:.4g} in block {high}"
                )
                if top < bottom:
                    whole.append(f"{term} separates {pair} perfectly: it {ranges}.")
                elif top == bottom and below.min() < above.max():
                    fixed = [k for k, v in ((low, below), (high, above)) if np.ptp(v) == 0]
                    words = f"is always {top:.4g} in block {fixed[0]}" if fixed else ranges
                    partial.append(f"{term} separates some rows of {pair}: it {words}.")
        if sure.all():
            found += whole or [f"Together, the terms separate {pair} perfectly."]
        else:
            share = f"{int(sure.sum()):,} of the {len(sure):,} rows"
            found += partial or [f"Together, the terms separate {share} of {pair}."]
    return found

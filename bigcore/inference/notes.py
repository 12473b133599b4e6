"""What a reader must be told about an estimate and its covariance."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from bigcore._util.notes import Note
from bigcore.estimate.least_squares import Estimate
from bigcore.inference.covariance import CovarianceOptions, groups_per_block
from bigcore.inference.fit import Fit

FEW_CLUSTERS = 10
_LISTED = 6


def listing(items: Sequence[object]) -> str:
    """The first few items, and a count of the rest."""
    shown = ", ".join(map(str, items[:_LISTED]))
    return shown if len(items) <= _LISTED else f"{shown} and {len(items) - _LISTED:,} more"


def fit_notes(fit: Fit) -> list[Note]:
    """The search's remarks, then those on the estimates, then those on the covariance."""
    search = fit.record.search
    found = search.selection.notes if search else ()
    return [*found, *_identification_notes(fit.estimate, fit.names), *covariance_notes(fit)]


def _identification_notes(estimate: Estimate, names: Sequence[str]) -> list[Note]:
    notes = []
    lost = list(compress(names, ~estimate.design.identified))
    if lost:
        notes.append(
            f"Not identified, and shown as NaN: {listing(lost)}. Within its block such a term is "
            "constant or collinear with other terms or the effects, or the block has too few "
            "rows. The other estimates stand."
        )
    if estimate.df_resid <= 0:
        notes.append(
            "The model has as many parameters as observations, so there are no standard errors. "
            "Use fewer blocks or terms."
        )
    found = [Note(text, "IdentificationWarning") for text in notes]
    y = estimate.design.panel.y
    if estimate.df_resid > 0 and estimate.ssr <= 1e-28 * (y @ y):
        found.append(Note("The fit is exact, so standard errors and tests reflect only rounding."))
    return found


def covariance_notes(fit: Fit) -> list[Note]:
    estimate, cov, options, names = fit.estimate, fit.cov, fit.record.covariance, fit.names
    notes = []
    for groups, name in zip(options.groups, options.group_names, strict=True):
        counts = groups_per_block(estimate.design, groups)
        few = [f"block {b + 1} has {counts[b]}" for b in np.flatnonzero(counts < FEW_CLUSTERS)]
        if few:
            text = (
                f"Standard errors that rest on fewer than {FEW_CLUSTERS} values of {name} tend to "
                f"be too small: {listing(few)}. Compare them with cov_type='HC1'."
            )
            notes.append(Note(text, "FewClustersWarning"))
    if cov.degenerate.any() and estimate.df_resid > 0:
        lost = list(compress(names, cov.degenerate))
        cause = "too few clusters" if options.groups else "rows that are fitted exactly"
        text = (
            f"No standard error for {listing(lost)}: with {cause}, the {options.cov_type} "
            "variance cannot be estimated. Use another cov_type."
        )
        notes.append(
            Note(text, "FewClustersWarning" if options.groups else "IdentificationWarning")
        )
    return notes


def describe_covariance(options: CovarianceOptions) -> str:
    """Words that complete "Standard errors are ..."."""
    if options.cov_type == "nonrobust":
        return "classical (homoskedastic, independent errors)"
    if options.cov_type == "cluster":
        ways = zip(options.group_names, options.n_groups, strict=True)
        return "clustered by " + " and ".join(f"{name} ({n:,} clusters)" for name, n in ways)
    if options.cov_type == "hac-groupsum":
        lags = f"{options.maxlags} lag{'' if options.maxlags == 1 else 's'}"
        return f"Driscoll-Kraay ({lags}, {options.kernel.capitalize()} kernel)"
    return f"robust to heteroskedasticity ({options.cov_type})"

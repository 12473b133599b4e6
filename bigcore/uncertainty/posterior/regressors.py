"""What the regressors say of the labels.

Where x differs by block, a prior on labels that ignores x is wrong, and so are its intervals. So
the combinations of the regressors that best tell the blocks apart each get an equation: a mean per
block, and a mixed model of its own. That model keeps a persistent, trending or time-invariant x
from counting as fresh evidence in every cell. An equation is kept only if the blocks win in it.
"""

from dataclasses import replace

import numpy as np

from bigcore._util.typing import Floats, Ints
from bigcore.data.panel import Panel
from bigcore.latent.learn import fit_law
from bigcore.latent.likelihood import MixedFit
from bigcore.latent.rows import Rows, dummies

_MOST_EQUATIONS = 2
# Noise of this relative size is added, as a dummy or a constant of the entity has no normal law.
_SMEAR = 0.05
# Below this chi-square per degree of freedom, under independence, no law is worth fitting.
_WORTH_FITTING = 6.0
_MOST_LAGS = 12


def informative(panel: Panel, rows: Rows, labels: Ints, rng: np.random.Generator) -> list[MixedFit]:
    """The equations, each with its law, in which the blocks beat the model without."""
    columns, n_blocks = _candidates(panel, rows), int(labels.max()) + 1
    if n_blocks == 1 or not columns.shape[1]:
        return []
    found = []
    for values in _discriminants(columns, labels).T[: min(n_blocks - 1, _MOST_EQUATIONS)]:
        within = values - rows.entity_means(values[:, None])[:, 0]
        if max(_chi_square(v, labels) for v in (values, within)) < _WORTH_FITTING * (n_blocks - 1):
            continue
        own = _as_response(rows, values + _SMEAR * rng.standard_normal(rows.nobs))
        fit = fit_law(own, labels)
        null = fit_law(own, np.zeros_like(labels), fit.law)
        # The labels were paid for by y. The choice of the combination is paid for here.
        margin = null.score - null.parts.partition - (fit.score - fit.parts.partition)
        if margin > 2 * (columns.shape[1] - 1):
            found.append(fit)
    return found


def _candidates(panel: Panel, rows: Rows) -> Floats:
    """The regressors that differ among entities, less any lag of y, whose equation is y's own."""
    sample, names = panel.arrays, (*panel.terms, *panel.common_terms)
    y, kept = sample.y[rows.order], []
    exogenous = [name not in panel.lagged_outcomes for name in names]
    for column in np.hstack([sample.x, sample.z])[rows.order].T[exogenous]:
        means = np.bincount(rows.time, column) / rows.counts[1]
        if np.std(column - means[rows.time]) > 1e-9 * np.abs(column).max():
            column = (column - column.mean()) / column.std()
            kept += [] if _is_lag(rows, column, y) else [column]
    return np.column_stack(kept) if kept else np.empty((rows.nobs, 0))


def _is_lag(rows: Rows, column: Floats, y: Floats) -> bool:
    """Whether the column, or its change, repeats an earlier y, as in growth on a past level."""
    change = np.diff(column, prepend=0.0)
    for lag in range(1, min(_MOST_LAGS, rows.nobs - 1) + 1):
        same = rows.entity[lag:] == rows.entity[:-lag]
        same &= rows.time[lag:] - rows.time[:-lag] == lag
        if same.sum() < 4:
            continue
        past = y[:-lag][same] - y[:-lag][same].mean()
        for values in (column, change):
            now = values[lag:][same] - values[lag:][same].mean()
            if (now @ past) ** 2 > 0.9999 * (now @ now) * (past @ past):
                return True
    return False


def _discriminants(columns: Floats, labels: Ints) -> Floats:
    """Fisher's, best first, with unit variance. They are uncorrelated within blocks too."""
    left, singular, _ = np.linalg.svd(columns, full_matrices=False)
    basis = left[:, singular > 1e-7 * singular[0]] * np.sqrt(len(columns))
    sizes = np.bincount(labels)
    between = dummies(labels, len(sizes)).T @ basis / np.sqrt(sizes)[:, None]
    return np.asarray(basis @ np.linalg.svd(between, full_matrices=False)[2].T)


def _chi_square(values: Floats, labels: Ints) -> float:
    between = (np.bincount(labels, values) ** 2 / np.bincount(labels)).sum()
    return float(between / (np.mean(values**2) + _SMEAR**2))


def _as_response(rows: Rows, values: Floats) -> Rows:
    none = np.empty((rows.nobs, 0))
    return replace(
        rows,
        y=values,
        x=np.ones((rows.nobs, 1)),
        axes=np.ones((1, 1)),
        z=none,
        fixed=none,
        effects=(),
        time_effects=False,
        log_weights=None,
        rounding=1e-8,
        coarse=False,
    )

"""What the regressors say of the labels.

Where x differs by block, a prior on labels that ignores x is wrong, and so are its intervals.
"""

import numpy as np

from bigcore._util.typing import Floats, Ints
from bigcore.data.panel import Panel
from bigcore.latent.borders import offsets_of
from bigcore.latent.rows import Rows, dummies

_MOST_LAGS = 12
# The means must differ by this Wald statistic beyond its expectation: about the 1% level.
_CLEAR = 5.0


def offsets(panel: Panel, rows: Rows, labels: Ints) -> Floats:
    """(n, L): the search's price of each row's regressors in each block. Zeros if they are alike.

    Lags of y are left out, as its own equation counts them. So is what all entities share in a
    period, since a trend is no evidence of a date.
    """
    sample, names = panel.arrays, (*panel.terms, *panel.common_terms)
    periods, blocks = dummies(rows.time, rows.n_periods), np.eye(labels.max() + 1)[labels]

    def within(values: Floats) -> Floats:
        return np.asarray(values - periods @ (periods.T @ values / rows.counts[1][:, None]))

    terms, y = np.hstack([sample.x, sample.z])[rows.order], sample.y[rows.order]
    x, inside = within(terms), within(blocks)
    kept = x.std(axis=0) > 1e-9 * np.abs(terms).max(axis=0)
    for j in np.flatnonzero(kept):
        kept[j] = names[j] not in panel.lagged_outcomes and not _is_lag(rows, terms[:, j], y)
    x = x[:, kept] / x[:, kept].std(axis=0)
    # The blocks' means, beside period effects. The ridge settles those that no period compares.
    means = np.linalg.solve(inside.T @ inside + 1e-6 * np.eye(blocks.shape[1]), inside.T @ x)
    found = offsets_of(x + (blocks - inside) @ means, rows, labels, _CLEAR)
    return np.zeros(blocks.shape) if found is None else found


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

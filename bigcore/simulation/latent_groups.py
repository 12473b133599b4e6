"""Su, Shi and Phillips's three designs: groups of slopes under entity effects."""

from typing import Any

import numpy as np
import pandas as pd

from bigcore._util.checks import whole_number
from bigcore._util.typing import Floats, Ints
from bigcore.simulation.designs import TRUTH, three_groups

# Periods drawn and thrown away, after which 0.8 ** 100 of the starting value is left.
_BURN_IN = 100


def ssp_static(n_entities: int = 100, n_periods: int = 25, *, seed: Any = None) -> pd.DataFrame:
    """Draw Su, Shi and Phillips's static design: three groups with two exogenous regressors.

    ``y = b1 x1 + b2 x2 + m + u`` with ``x = 0.2 m + e``, where the entity effect m and the
    shocks u and e are standard normal. Entities are split at random in the ratio 3:3:4, with
    (b1, b2) = (0.4, 1.6), (1, 1) and (1.6, 0.4). Fit ``"y ~ x1 + x2"`` with entity effects.

    Parameters
    ----------
    n_entities, n_periods : int
        The size of the panel. The article has 100 or 200 entities, and 15, 25 or 50 periods.
    seed : int, numpy.random.Generator or None
        Fixes the draw.

    Returns
    -------
    pandas.DataFrame
        A row per cell: entity, time, y, x1, x2, block, beta_x1 and beta_x2. ``attrs["model"]``
        holds the formula and the effects to fit, which `monte_carlo` uses.

    References
    ----------
    Su, Shi and Phillips (2016), "Identifying latent structures in panel data", Econometrica.

    Examples
    --------
    >>> import bigcore.formula.api as bcf
    >>> data = ssp_static(20, 15, seed=0)
    >>> model = bcf.bigcore(data=data, entity="entity", time="time", **data.attrs["model"])
    >>> model.fit_blocks("block").block_sizes.tolist()
    [120, 90, 90]
    """
    rng, groups, effect, t = _start(n_entities, n_periods, seed)
    beta = np.array([[0.4, 1.6], [1, 1], [1.6, 0.4]])[groups - 1]
    e1, e2, u = rng.standard_normal((3, len(groups), t))
    x1, x2 = 0.2 * effect + e1, 0.2 * effect + e2
    y = beta[:, :1] * x1 + beta[:, 1:] * x2 + effect + u
    return _frame("y ~ x1 + x2", {"y": y, "x1": x1, "x2": x2}, groups, beta)


def ssp_dynamic(n_entities: int = 100, n_periods: int = 25, *, seed: Any = None) -> pd.DataFrame:
    """Draw a dynamic design after Su, Shi and Phillips: three groups with a lagged outcome.

    ``y = r y_lag + b2 x2 + b3 x3 + (1 - r) m + u``, with m, u, x2 and x3 standard normal and
    (r, b2, b3) = (0.4, 1.6, 1.6), (0.6, 1, 1) and (0.8, 0.4, 0.4). The process is stationary, and
    the column y_lag is known in the first period too. Fit ``"y ~ y_lag + x2 + x3"`` with entity
    effects; ``bias_correction="jackknife"`` reduces the Nickell bias in r.

    The parameters, the groups and the other columns are as for `ssp_static`.

    Examples
    --------
    >>> list(ssp_dynamic(10, 5, seed=0).columns[2:7])
    ['y', 'y_lag', 'x2', 'x3', 'block']
    """
    rng, groups, effect, t = _start(n_entities, n_periods, seed)
    beta = np.array([[0.4, 1.6, 1.6], [0.6, 1, 1], [0.8, 0.4, 0.4]])[groups - 1]
    x2, x3, u = rng.standard_normal((3, len(groups), _BURN_IN + t))
    y = beta[:, 1:2] * x2 + beta[:, 2:] * x3 + (1 - beta[:, :1]) * effect + u
    for period in range(1, _BURN_IN + t):
        y[:, period] += beta[:, 0] * y[:, period - 1]
    columns = {"y": y[:, -t:], "y_lag": y[:, -t - 1 : -1], "x2": x2[:, -t:], "x3": x3[:, -t:]}
    return _frame("y ~ y_lag + x2 + x3", columns, groups, beta)


def ssp_endogenous(n_entities: int = 100, n_periods: int = 25, *, seed: Any = None) -> pd.DataFrame:
    """Draw a design after Su, Shi and Phillips with an endogenous regressor and two instruments.

    As `ssp_static`, but ``x1 = 0.2 m + 0.5 (z1 + z2 + e)``, where e has a correlation of 0.3 with
    the error, and (b1, b2) = (0.2, 1.8), (1, 1) and (1.8, 0.2). The frame also has the
    instruments z1 and z2. Fit ``"y ~ x2 + [x1 ~ z1 + z2]"`` with entity effects.

    Examples
    --------
    >>> ssp_endogenous(10, 5, seed=0).attrs["model"]
    {'formula': 'y ~ x2 + [x1 ~ z1 + z2]', 'entity_effects': True}
    """
    rng, groups, effect, t = _start(n_entities, n_periods, seed)
    beta = np.array([[0.2, 1.8], [1, 1], [1.8, 0.2]])[groups - 1]
    z1, z2, own, e2, u = rng.standard_normal((5, len(groups), t))
    e1 = 0.3 * u + np.sqrt(1 - 0.3**2) * own
    x1, x2 = 0.2 * effect + 0.5 * (z1 + z2 + e1), 0.2 * effect + e2
    y = beta[:, :1] * x1 + beta[:, 1:] * x2 + effect + u
    columns = {"y": y, "x1": x1, "x2": x2, "z1": z1, "z2": z2}
    return _frame("y ~ x2 + [x1 ~ z1 + z2]", columns, groups, beta)


def _start(
    n_entities: int, n_periods: int, seed: Any
) -> tuple[np.random.Generator, Ints, Floats, int]:
    """The generator, each entity's group and effect, and the number of periods."""
    n, t = whole_number("n_entities", n_entities, 3), whole_number("n_periods", n_periods, 2)
    rng = np.random.default_rng(seed)
    return rng, three_groups(rng, n), rng.standard_normal((n, 1)), t


def _frame(formula: str, columns: dict[str, Floats], groups: Ints, beta: Floats) -> pd.DataFrame:
    """``columns`` holds y, then the terms in the order of ``beta``, then any instruments."""
    entity, period = np.indices(columns["y"].shape).reshape(2, -1)
    terms = list(columns)[1:]
    data = pd.DataFrame(
        {
            "entity": entity + 1,
            "time": period + 1,
            **{name: values.ravel() for name, values in columns.items()},
            "block": groups[entity],
            **{TRUTH + term: b for term, b in zip(terms, beta[entity].T, strict=False)},
        }
    )
    data.attrs["model"] = {"formula": formula, "entity_effects": True}
    return data

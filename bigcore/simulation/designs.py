"""Data generating processes: the paper's two, and any partition the user draws."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bigcore._util.checks import whole_number
from bigcore._util.typing import Floats, Ints

# Columns with this prefix hold the true coefficient of the term named after it.
TRUTH = "beta_"
_LAWS = ("normal", "t3", "skewed")


def dgp1(
    n_entities: int = 40, n_periods: int = 40, *, seed: Any = None, **options: Any
) -> pd.DataFrame:
    """Draw the paper's first design: two blocks whose members change over time.

    Block 1 has (intercept, slope) = (-2, 3) and block 2 has (2, 5). At 40 x 40, block 2 is
    entities 11-20 in periods 20-29 and entities 21-30 in periods 10-34. Other sizes keep
    those proportions.

    Parameters
    ----------
    n_entities, n_periods : int
        The size of the panel, at least 4 each way.
    seed : int, numpy.random.Generator or None
        Fixes the draw.
    **options
        Passed to `from_partition`. The paper's four error laws are ``sigma2=0.5``,
        ``sigma2=1`` (the default), ``tau=1`` and ``tau=2``.

    Returns
    -------
    pandas.DataFrame
        A row per cell: entity, time, y, x, block, beta_Intercept and beta_x.

    Examples
    --------
    >>> dgp1(40, 40, tau=2, seed=0)["block"].value_counts().to_dict()
    {1: 1250, 2: 350}
    """
    n, t = whole_number("n_entities", n_entities, 4), whole_number("n_periods", n_periods, 4)
    entity, period = np.ogrid[1 : n + 1, 1 : t + 1]
    short = (n / 4 < entity) & (entity <= n / 2) & (t / 2 <= period) & (period < 3 * t / 4)
    long = (n / 2 < entity) & (entity <= 3 * n / 4) & (t / 4 <= period) & (period < 7 * t / 8)
    return from_partition(1 + (short | long), [[-2, 3], [2, 5]], seed=seed, **options)


def dgp2(
    n_entities: int = 40, n_periods: int = 40, *, seed: Any = None, **options: Any
) -> pd.DataFrame:
    """Draw the paper's second design: three groups of entities that never change.

    Entities are split at random in the ratio 3:3:4, with (intercept, slope) = (-2, 3),
    (2, 6) and (6, -1). The parameters and the columns returned are those of `dgp1`.

    Examples
    --------
    >>> dgp2(20, 10, seed=0).groupby("block")["entity"].nunique().tolist()
    [6, 6, 8]
    """
    n, t = whole_number("n_entities", n_entities, 3), whole_number("n_periods", n_periods, 1)
    rng = np.random.default_rng(seed)
    blocks = np.repeat(three_groups(rng, n)[:, None], t, axis=1)
    return from_partition(blocks, [[-2, 3], [2, 6], [6, -1]], seed=rng, **options)


def three_groups(rng: np.random.Generator, n_entities: int) -> Ints:
    """Groups 1, 2 and 3 in the ratio 3:3:4, in random order."""
    small = round(0.3 * n_entities)
    return rng.permutation(np.repeat([1, 2, 3], [small, small, n_entities - 2 * small]))


def from_partition(
    blocks: Any,
    coefficients: Any,
    *,
    errors: str = "normal",
    sigma2: float | None = None,
    tau: float | None = None,
    rho: float = 0.0,
    loading: float = 0.5,
    correlation: float = 0.0,
    seed: Any = None,
) -> pd.DataFrame:
    """Draw a panel with any partition and any coefficients.

    Parameters
    ----------
    blocks : array_like or DataFrame, entities x periods
        Each cell's block label, missing where there is no observation. A frame's labels name
        the entities and periods. Otherwise both count from 1.
    coefficients : array_like, blocks x terms
        A row per block, in the sorted order of the labels: the intercept, then any slopes.
    errors : {"normal", "t3", "skewed"}
        The law of the shocks, scaled to mean 0 and variance 1. "skewed" is exponential.
    sigma2 : float, default 1
        The variance of the errors.
    tau : float, optional
        Replaces ``sigma2`` by the paper's heteroskedastic variance ``tau² (0.05 + 0.05 x²)``,
        where x is the first regressor.
    rho : float
        The AR(1) coefficient of the errors within an entity. It leaves their variance alone.
    loading : float
        Each regressor is ``1 + loading * intercept + N(0, 1)``, as in the paper.
    correlation : float
        The correlation between the regressors' noises, from 0 to below 1.
    seed : int, numpy.random.Generator or None
        Fixes the draw.

    Returns
    -------
    pandas.DataFrame
        A row per observed cell: entity, time, y, the regressors (x, or x1, x2, ...), block,
        and a ``beta_<term>`` column with the true coefficient of each term.

    Examples
    --------
    A common break halfway through, with persistent errors:

    >>> blocks = np.ones((30, 20), dtype=int)
    >>> blocks[:, 10:] = 2
    >>> list(from_partition(blocks, [[0, 1], [1, 2]], rho=0.7, seed=0).columns)
    ['entity', 'time', 'y', 'x', 'block', 'beta_Intercept', 'beta_x']
    """
    grid = _labelled(blocks)
    codes, labels = pd.factorize(grid.to_numpy().ravel(), sort=True)
    table = _coefficient_table(coefficients, len(labels))
    _check_errors(errors, sigma2, tau, rho, table.shape[1])
    _check_number("loading", loading, "that is finite", lambda v: abs(v) < np.inf)
    _check_number("correlation", correlation, "from 0 to below 1", lambda v: 0 <= v < 1)

    rng = np.random.default_rng(seed)
    beta = table[codes]
    n_slopes = table.shape[1] - 1
    noise = rng.standard_normal((codes.size, n_slopes))
    shocks = _shocks(rng, grid.shape, errors, rho).ravel()
    if correlation:
        shared = rng.standard_normal((codes.size, 1))
        noise = np.sqrt(1 - correlation) * noise + np.sqrt(correlation) * shared
    x = 1 + loading * beta[:, :1] + noise
    if tau is None:
        spread = np.sqrt(1.0 if sigma2 is None else sigma2)
    else:
        spread = tau * np.sqrt(0.05 + 0.05 * x[:, 0] ** 2)

    names = ["x"] if n_slopes == 1 else [f"x{j + 1}" for j in range(n_slopes)]
    rows, columns = np.divmod(np.arange(codes.size), grid.shape[1])
    data = pd.DataFrame(
        {
            "entity": grid.index.to_flat_index()[rows],
            "time": grid.columns.to_flat_index()[columns],
            "y": beta[:, 0] + (x * beta[:, 1:]).sum(axis=1) + spread * shocks,
            **dict(zip(names, x.T, strict=True)),
            "block": labels[codes],
            **{TRUTH + term: b for term, b in zip(["Intercept", *names], beta.T, strict=True)},
        }
    )
    data = data[codes >= 0].reset_index(drop=True)
    data.attrs["heteroskedastic"] = tau is not None
    return data


def _labelled(blocks: Any) -> pd.DataFrame:
    if np.ndim(blocks) != 2 or not np.size(blocks):
        raise ValueError(
            f"blocks must be an entities x periods table of labels; got shape {np.shape(blocks)}."
        )
    if isinstance(blocks, pd.DataFrame):
        return blocks
    n, t = np.shape(blocks)
    return pd.DataFrame(blocks, index=range(1, n + 1), columns=range(1, t + 1))


def _coefficient_table(coefficients: Any, n_blocks: int) -> Floats:
    needed = (
        f"coefficients needs a row of finite numbers (the intercept, then any slopes) for each "
        f"of the {n_blocks} labels in blocks"
    )
    try:
        table = np.array([list(row) for row in np.asarray(coefficients)], dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{needed}; got {coefficients!r}.") from None
    if table.ndim != 2 or len(table) != n_blocks or not table.size or not np.isfinite(table).all():
        raise ValueError(f"{needed}; got {coefficients!r}.")
    return table


def _check_errors(errors: Any, sigma2: Any, tau: Any, rho: Any, n_terms: int) -> None:
    if errors not in _LAWS:
        raise ValueError(
            f"errors must be one of {', '.join(map(repr, _LAWS))}; got {errors!r}. Set the "
            "variance with sigma2=, heteroskedasticity with tau= and AR(1) errors with rho=."
        )
    if sigma2 is not None and tau is not None:
        raise ValueError("Give sigma2 for a constant variance or tau for a varying one, not both.")
    if tau is not None and n_terms == 1:
        raise ValueError("tau makes the variance depend on a regressor. Add a slope or use sigma2.")
    for name, value in [("sigma2", sigma2), ("tau", tau)]:
        if value is not None:
            _check_number(name, value, "of at least 0", lambda v: 0 <= v < np.inf)
    _check_number("rho", rho, "strictly between -1 and 1", lambda v: -1 < v < 1)


def _check_number(name: str, value: Any, allowed: str, check: Callable[[Any], bool]) -> None:
    if not (isinstance(value, Real) and check(value)):
        raise ValueError(f"{name} must be a number {allowed}; got {value!r}.")


def _shocks(rng: np.random.Generator, shape: tuple[int, int], law: str, rho: float) -> Floats:
    if law == "t3":
        shocks = rng.standard_t(3, shape) / np.sqrt(3)
    elif law == "skewed":
        shocks = rng.standard_exponential(shape) - 1
    else:
        shocks = rng.standard_normal(shape)
    if rho:
        for t in range(1, shape[1]):
            shocks[:, t] = rho * shocks[:, t - 1] + np.sqrt(1 - rho**2) * shocks[:, t]
    return shocks

"""Panels whose entities differ by degrees or share shocks, with or without blocks on top."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from bigcore._util.typing import Floats


class Background(NamedTuple):
    """How a design without blocks is fitted."""

    entity_effects: bool
    time_effects: bool


BACKGROUNDS = {
    "entity levels": Background(False, False),
    "period shocks": Background(False, False),
    "entity slopes": Background(True, False),
    "entity trends": Background(True, True),
    "random walks": Background(True, True),
    "common factor": Background(True, True),
    "curved": Background(True, False),
}
VARIANTS = ("plain", "t(3) errors", "skewed", "uniform", "correlated", "20% missing")


def background(
    design: str,
    rng: Generator,
    *,
    variant: str = "plain",
    blocks: str = "none",
    shape: tuple[int, int] = (80, 25),
) -> pd.DataFrame:
    """Draw y = 1 + x + u plus the design's differences, as entity, time, y, x and block.

    "skewed", "uniform" and "correlated" change the law of those differences. With ``blocks``, half
    the entities have a slope that is 2 higher: always, or from the middle period on.
    """
    n, t = shape
    time = np.arange(t)
    spread: Callable[[int], Floats] = {
        "skewed": lambda size: rng.standard_exponential(size) - 1,
        "uniform": lambda size: rng.uniform(-np.sqrt(3), np.sqrt(3), size),
    }.get(variant, rng.standard_normal)
    own = spread(n)[:, None]
    x = rng.standard_normal(shape)
    u = (
        rng.standard_t(3, shape) / np.sqrt(3)
        if variant == "t(3) errors"
        else rng.standard_normal(shape)
    )
    extra: Floats = np.zeros(shape)
    if design == "entity levels":
        extra += own
    elif design == "period shocks":
        extra += spread(t)
    elif design == "entity slopes":
        extra += 0.3 * own * x
    elif design == "entity trends":
        x = _autoregression(x, 0.9) + 0.3 * time
        extra += 0.1 * own * time
    elif design == "random walks":
        x, u = (
            (_autoregression(x, 0.7) + 0.3).cumsum(axis=1),
            _autoregression(u, 0.7).cumsum(axis=1),
        )
    elif design == "common factor":
        factor = _autoregression(rng.standard_normal((1, t)), 0.8)
        x += (1 + (own if variant == "correlated" else spread(n)[:, None])) * factor
        extra += (1 + own) * factor
    elif design == "curved":
        x, u = own + 0.3 * _autoregression(x, 0.8), u / 2
        extra -= x**2 / 4
    else:
        raise ValueError(f"design must be one of {', '.join(BACKGROUNDS)}; got {design!r}.")
    if variant == "correlated":  # levels, trends and slopes all go with the design's own draw
        level, trend, slope = 0.8 * own + 0.6 * rng.standard_normal((3, n, 1))
        extra += level + 0.03 * trend * time + 0.2 * slope * x * (blocks == "none")
    second = (np.arange(n)[:, None] < n // 2) & (
        time >= {"none": t, "groups": 0, "break": t // 2}[blocks]
    )
    columns = {"y": 1 + x * (1 + 2 * second) + extra + u, "x": x, "block": 1 + second}
    entity, period = np.divmod(np.arange(n * t), t)
    data = pd.DataFrame(
        {"entity": entity, "time": period} | {k: v.ravel() for k, v in columns.items()}
    )
    return data[rng.random(n * t) >= 0.2] if variant == "20% missing" else data


def _autoregression(shocks: Floats, rho: float) -> Floats:
    """Stationary AR(1) rows with these innovations."""
    out = shocks.copy()
    out[:, 0] /= np.sqrt(1 - rho**2)
    for t in range(1, out.shape[1]):
        out[:, t] += rho * out[:, t - 1]
    return out

"""Simulated panels with the traits of real ones, and real panels whose blocks are known."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from real_panels import BOTH, Regression
from scipy.signal import lfilter

from bigcore.simulation import adjusted_rand_index

ENTITY = {"entity_effects": True}
Design = Callable[[Generator], Regression]


def regression(y: Any, block: Any, options: Any, formula: str = "y ~ x", **more: Any) -> Regression:
    """From arrays that broadcast to entities x periods."""
    names = ["entity", "time", "y", "block", *more]
    arrays = np.broadcast_arrays(*np.indices(y.shape), y, block, *more.values())
    data = pd.DataFrame({name: values.ravel() for name, values in zip(names, arrays, strict=True)})
    return Regression(formula, data, "entity", "time", options)


def noise(rng: Generator, shape: tuple[int, ...], rho: float = 0.0) -> np.ndarray:
    """Stationary AR(1) series along the last axis, with variance 1."""
    shocks = rng.normal(0, np.sqrt(1 - rho**2), (*shape[:-1], shape[-1] + 60))
    return lfilter([1], [1, -rho], shocks)[..., 60:]


def treated(shape: tuple[int, int], staggered: bool, options: Any, rng: Generator) -> Regression:
    """30% to 70% of the entities rise in the middle half, by enough to explain a third."""
    (n, t), (entity, period) = shape, np.indices(shape)
    dates = rng.integers(t // 4, 3 * t // 4 + 1, (n, 1) if staggered else 1)
    block, errors = (
        (entity < n * rng.uniform(0.3, 0.7) - 0.5) & (period >= dates),
        noise(rng, shape),
    )
    parts = np.array([block, errors])
    for axis in (2, 1)[: len(options)]:
        parts = parts - parts.mean(axis=axis, keepdims=True)
    size = np.sqrt(parts[1].var() / parts[0].var() / 2)
    return regression(size * block + errors, block, options, "y ~ 1", size=size)


def episode(rng: Generator, spread: float = 0.0, scale: float = 1.0, ramp: int = 1) -> Regression:
    """A third of the entities shift for 14 of 36 periods, by sizes of their own, or gradually."""
    (entity, period), (x, errors) = np.indices((54, 36)), noise(rng, (2, 54, 36), 0.4)
    path = np.clip(np.minimum(period - 10.5, 24.5 - period) / ramp + 0.5, 0, 1) * (entity < 18)
    errors = errors * np.where(path > 0.5, scale, 1)
    y = x + 5 * np.exp(rng.normal(0, spread, (54, 1))) * path + errors
    return regression(y, path > 0.5, BOTH, x=x)


def slopes(rng: Generator, rule: Any, shape: Any = (48, 30), gap: float = 1.5) -> Regression:
    block, (x, errors) = rule(*np.indices(shape)), noise(rng, (2, *shape))
    return regression((1 + gap * block) * x + errors, block, ENTITY, x=x)


def tight_and_loose(rng: Generator) -> Regression:
    loose, (x, errors) = np.arange(54)[:, None] >= 18, noise(rng, (2, 54, 36))
    y = loose * rng.normal(1, 0.3, (54, 1)) * x + np.where(loose, 0.5, 0.05) * errors
    return regression(y, loose, ENTITY, x=x)


def common_break(rng: Generator, size: float = 0.24) -> Regression:
    late, (x, errors) = np.arange(40) >= 24, noise(rng, (2, 40, 40))
    return regression(x + size * late * (1 + x) + errors, late, {}, x=x)


def weekends(rng: Generator) -> Regression:
    days = np.arange(140)
    y = 1.5 * np.sin(days / 25) - 2 * (days % 7 > 4) + noise(rng, (8, 140)) / 2
    return regression(y, days % 7 > 4, ENTITY, "y ~ 1")


def under_a_factor(rng: Generator) -> Regression:
    (entity, period), factor = np.indices((60, 25)), 1.7 * noise(rng, (25,), 0.8)
    block, loadings = (entity < 30) & (period >= 12), rng.normal(1, 1, (2, 60, 1))
    x, errors = loadings * factor + noise(rng, (2, 60, 25))
    return regression((1 + block) * x + errors, block, {"factors": "cce"}, x=x)


def nothing(rng: Generator, kind: str) -> Regression:
    """One slope, with errors or weights that could pass for blocks."""
    shape = (200, 8) if kind == "outliers" else (40, 24)
    x, errors = noise(rng, (2, *shape), 0.7 * (kind == "persistent errors"))
    errors[:8, 0] -= 10 * (kind == "outliers")
    if kind == "a volatile spell":
        errors[:14, 8:18] *= 4
    if kind != "uneven weights":
        return regression(x + errors, 0, {} if kind == "persistent errors" else BOTH, x=x)
    return regression(x + errors, 0, ENTITY | {"weights": "w"}, x=x, w=rng.lognormal(0, 2, shape))


def by_degrees(rng: Generator, kind: str) -> Regression:
    """Differences that are real, but no distinct blocks."""
    x, errors, steps = noise(rng, (3, 54, 36))
    y = {
        "wandering slopes": (1 + 0.15 * steps.cumsum(axis=1)) * x + errors,
        "regional cycles": x + 1.4 * noise(rng, (3, 36), 0.7)[np.arange(54) % 3] + errors,
        "counts": 1.0 * rng.poisson(np.exp(x / 2 + steps[:, :1])),
        "volatile shocks": x + np.exp(noise(rng, (36,), 0.9)) * steps[0] + errors,
        "a smooth season": x + 2 * np.sin(np.arange(36) * np.pi / 6 + steps[0, 0]) + errors,
    }[kind]
    return regression(y, 0, BOTH if kind == "regional cycles" else ENTITY, x=x)


TREATED: dict[str, Design] = {
    f"{dates}, {n} x {t}, {effects}": partial(treated, (n, t), dates == "staggered", options)
    for n, t in [(10, 20), (20, 20), (40, 30)]
    for dates in ("one date", "staggered")
    for effects, options in {"entity effects": ENTITY, "both effects": BOTH}.items()
}
BLOCKS: dict[str, Design] = {
    "an episode of own sizes": partial(episode, spread=0.4),
    "a volatile episode": partial(episode, scale=2.5),
    "a gradual episode": partial(episode, ramp=4),
    "one entity's spell": partial(slopes, rule=lambda i, t: (i == 0) & (t >= 15), gap=4),
    "three regimes": partial(slopes, rule=lambda i, t: t // 10),
    "six groups": partial(slopes, rule=lambda i, t: i % 6),
    "two overlapping episodes": partial(
        slopes, rule=lambda i, t: (i < 24) * (t > 9) + 2 * (t > 19)
    ),
    "tight and loose groups": tight_and_loose,
    "a weak common break": common_break,
    "weekends under a season": weekends,
    "a break for half, under CCE": under_a_factor,
}
NOISE: dict[str, Design] = {
    kind: partial(nothing, kind=kind)
    for kind in ("plain", "persistent errors", "uneven weights", "outliers", "a volatile spell")
}
DEGREES: dict[str, Design] = {
    kind: partial(by_degrees, kind=kind)
    for kind in (
        "wandering slopes",
        "regional cycles",
        "counts",
        "volatile shocks",
        "a smooth season",
    )
}


def documented(folder: Path) -> Iterator[tuple[Any, Regression]]:
    """The panels that ``cases.csv`` lists by name, role, formula and effects.

    Each is a CSV file with the columns entity, time and truth, which is blank where unknown.
    """
    for case in pd.read_csv(folder / "cases.csv").fillna("").itertuples():
        data = pd.read_csv(folder / f"{case.name}.csv", dtype={"truth": str})
        effects = {name: name.split("_")[0] in case.effects for name in BOTH}
        data = data.rename(columns={"truth": "block"})
        yield case, Regression(case.formula, data, "entity", "time", effects)


def match(panel: Regression, labels: pd.Series) -> float:
    """The ARI where the truth is known. One extra block is forgiven.

    Under time effects, a rise in some entities is also a fall in the others.
    """
    data = panel.data.assign(found=labels).dropna(subset=["block", "found"])
    truths = [pd.Series(pd.factorize(data["block"])[0], data.index)]
    if panel.options.get("time_effects") and truths[0].max() == 1:
        smaller = truths[0] == truths[0].value_counts().idxmin()
        truths.append(1 * (smaller != smaller.groupby(data[panel.time]).transform("max")))
    pairs = [(truth, data["found"]) for truth in truths]
    if data["found"].nunique() == truths[0].nunique() + 1:
        pairs += [(t, t.groupby(data["found"]).transform(lambda v: v.mode()[0])) for t in truths]
    return max(adjusted_rand_index(*pair) for pair in pairs)

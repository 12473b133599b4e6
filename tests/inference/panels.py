"""Small panels with known blocks, and their dense designs for other programs to fit."""

import numpy as np
import pandas as pd
import statsmodels.api as sm

import bigcore.formula.api as bcf


def make_panel(n=30, t=24, gaps=0.15, seed=0):
    """Shuffled rows with a repeated index. ``block`` is already numbered by falling size."""
    rng = np.random.default_rng(seed)
    firm, year = np.divmod(np.arange(n * t), t)
    block = np.where(firm < 0.4 * n, np.where(year < t / 2, 3, 2), 1)
    block[(firm >= 0.4 * n) & (firm < 0.5 * n) & (year >= t / 2)] = 2
    x, w, z = rng.normal(1, 1, (3, n * t))
    effects = rng.normal(size=n)[firm] + rng.normal(size=t)[year]
    x += 0.3 * effects
    y = block * (1 + 2 * x) - w + 0.5 * z + 0.3 * effects + rng.normal(size=n * t) * (1 + w**2 / 4)
    data = pd.DataFrame({"firm": firm, "year": 2000 + year, "y": y, "x": x, "w": w, "z": z})
    data = data.assign(block=block, region=rng.integers(0, 15, n * t))
    data = data.iloc[rng.permutation(n * t)[: round((1 - gaps) * n * t)]]
    return data.set_axis(np.arange(len(data)) // 2)


def dgp1(seed, n=20, t=20, strength=1.0):
    """The paper's first design; ``strength=0`` has one block."""
    rng = np.random.default_rng(seed)
    firm, year = np.divmod(np.arange(n * t), t)
    i, s = firm / n, year / t
    second = (i >= 0.25) & (i < 0.5) & (s >= 0.475) & (s < 0.725)
    second |= (i >= 0.5) & (i < 0.75) & (s >= 0.225) & (s < 0.85)
    x = 1 + rng.normal(size=n * t)
    y = -2 + 3 * x + strength * second * (4 + 2 * x) + rng.normal(size=n * t)
    return pd.DataFrame({"firm": firm, "year": year, "y": y, "x": x, "block": second + 1})


def model(data, formula="y ~ x + w", **options):
    return bcf.bigcore(formula, data, entity="firm", time="year", **options)


def block_design(data, terms, blocks="block"):
    columns = {
        f"block{b}:{term}": (data[blocks] == b) * (1.0 if term == "Intercept" else data[term])
        for b in sorted(data[blocks].unique())
        for term in terms
    }
    return pd.DataFrame({name: column.to_numpy() for name, column in columns.items()})


def dense_ols(data, common=None, entity_effects=False, time_effects=False):
    """statsmodels' model for ``y ~ x + w`` on the block design, with a dummy for each effect."""
    effects = entity_effects or time_effects
    parts = [block_design(data, ["x", "w"] if effects else ["Intercept", "x", "w"])]
    data = data.reset_index(drop=True)
    if common:
        parts.append(data[[common]])
    if entity_effects:
        parts.append(pd.get_dummies(data["firm"], prefix="firm", dtype=float))
    if time_effects:
        parts.append(
            pd.get_dummies(data["year"], prefix="t", drop_first=entity_effects, dtype=float)
        )
    return sm.OLS(data["y"], pd.concat(parts, axis=1))


VARIANTS = {
    "plain": {},
    "common": {"common": "z"},
    "entity": {"entity_effects": True},
    "time": {"time_effects": True, "common": "z"},
    "both": {"entity_effects": True, "time_effects": True, "common": "z"},
}

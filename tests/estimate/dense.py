"""A panel for every option, and each model written out in dense columns."""

import numpy as np
import pandas as pd
from scipy import linalg

from tests.inference.panels import block_design, make_panel, model

EFFECTS = {
    "none": {},
    "entity": {"entity_effects": True},
    "both": {"entity_effects": True, "time_effects": True},
    "absorb": {"absorb": "region"},
    "three": {"entity_effects": True, "absorb": "sector:year + region"},
    "trends": {"entity_trends": True, "time_effects": True},
    "cce": {"factors": "cce"},
    "all": {"entity_trends": True, "factors": "cce", "absorb": "sector:year"},
}
PLAIN, INSTRUMENTED = "y ~ x + w", "y ~ x + [w ~ q1 + q2]"


def panel(seed=0, **sizes):
    data = make_panel(seed=seed, **sizes).reset_index(drop=True)
    rng = np.random.default_rng(seed + 1)
    q1, q2 = data["w"].to_numpy() + 0.5 * rng.normal(size=(2, len(data)))
    return data.assign(q1=q1, q2=q2, sector=data["firm"] % 3, pop=rng.lognormal(size=len(data)))


def build(data, effects, weighted=False, iv=False):
    weights = "pop" if weighted else None
    formula = INSTRUMENTED if iv else PLAIN
    return model(data, formula, common="z", weights=weights, **EFFECTS[effects])


def dummies(*columns):
    return pd.get_dummies(pd.MultiIndex.from_arrays(columns).factorize()[0]).to_numpy(float)


def nuisance(data, effects, weighted=False, iv=False, levels=False):
    """Independent columns that span the effects and any block levels."""
    options, firms = EFFECTS[effects], dummies(data["firm"])
    parts = [np.empty((len(data), 0))]
    if options.keys() & {"entity_effects", "entity_trends", "factors"}:
        parts.append(firms)
    if "time_effects" in options:
        parts.append(dummies(data["year"]))
    for term in filter(None, options.get("absorb", "").split(" + ")):
        parts.append(dummies(*(data[name] for name in term.split(":"))))
    if "entity_trends" in options:
        parts.append(firms * (data[["year"]].to_numpy() - 2010))
    if "factors" in options:
        series = [data[name] for name in ["y", "x", "w", "z", *(["q1", "q2"] if iv else [])]]
        moves = data.groupby("firm")["block"].transform("nunique") > 1
        for block in data["block"][moves].unique():
            inside = 1.0 * (data["block"] == block)
            series += [inside * data["x"], inside * data["w"], *([inside] if levels else [])]
        weights = data["pop"] if weighted else data["pop"] * 0 + 1
        total = weights.groupby(data["year"]).transform("sum")
        for values in series:
            means = (weights * values).groupby(data["year"]).transform("sum") / total
            parts.append(firms * means.to_numpy()[:, None])
    if levels and options:
        parts.append(dummies(data["block"]))
    columns = np.hstack(parts)
    return linalg.orth(columns, rcond=1e-11) if columns.size else columns


def regressors(data, effects):
    terms = ["x", "w"] if EFFECTS[effects] else ["Intercept", "x", "w"]
    return block_design(data, terms).assign(z=data["z"].to_numpy())

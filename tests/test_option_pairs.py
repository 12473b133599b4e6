"""Every option with every other: the pair works from the search to the file, or is refused."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bigcore
from tests.inference.panels import model

pytestmark = pytest.mark.filterwarnings("ignore::bigcore.FewClustersWarning")
MODEL = {
    "weights": {"weights": "pop"},
    "effects": {"entity_effects": True, "time_effects": True},
    "absorb": {"absorb": "sector:year"},
    "trends": {"entity_trends": True},
    "cce": {"factors": "cce"},
    "common": {"common": "z"},
}
TERMS = {"instruments": "[w ~ q1 + q2]", "lag": "lag(z)"}
ESTIMATE = {
    "jackknife": {"bias_correction": "jackknife"},
    "cluster": {"cov_type": "cluster"},
    "no levels": {"block_levels": False},
}
SEARCH = {
    "groups": {"structure": "groups"},
    "ssr": {"criterion": "ssr", "n_blocks": 2},
    "paper": {"method": "paper", "lambdas": 0.2, "gammas": 1.0},
}
# The pairs that are refused, with words that the reason must hold.
REFUSED = {
    ("weights", "paper"): "weights=",
    ("absorb", "paper"): "absorb=",
    ("trends", "paper"): "entity_trends",
    ("cce", "paper"): "cce",
    ("instruments", "paper"): "instruments",
    ("instruments", "ssr"): "instruments",
    ("ssr", "paper"): "criterion",
}


def two_groups(n=16, t=24):
    rng = np.random.default_rng(0)
    firm, year = np.divmod(np.arange(n * t), t)
    x, z, q1, q2, v, e = rng.normal(size=(6, n * t))
    y = np.where(firm < 7, 4, 1) * x + 0.1 * z + 0.3 * e
    columns = {"firm": firm, "year": year, "x": x, "z": z, "q1": q1, "q2": q2, "y": y}
    data = pd.DataFrame(columns).assign(w=q1 + q2 + 0.5 * v, sector=firm % 2)
    return data.assign(pop=rng.uniform(1, 2, n * t)).sample(frac=0.95, random_state=0)


DATA = two_groups()


def keywords(table, pair):
    return {key: value for name in pair for key, value in table.get(name, {}).items()}


@pytest.mark.parametrize(
    "pair", list(combinations([*MODEL, *TERMS, *ESTIMATE, *SEARCH], 2)), ids="+".join
)
def test_a_pair_works_throughout_or_is_refused(pair, tmp_path):
    formula = " + ".join(["y ~ x", *(TERMS[name] for name in pair if name in TERMS)])
    fitted, options = model(DATA, formula, **keywords(MODEL, pair)), keywords(ESTIMATE, pair)
    if pair in REFUSED:
        with pytest.raises(ValueError, match=REFUSED[pair]):
            fitted.fit(**options, **keywords(SEARCH, pair))
        return
    res = fitted.fit(**options, **keywords(SEARCH, pair))
    slopes = np.where(DATA.loc[res.labels.index, "firm"] < 7, 4, 1)
    assert np.mean(np.abs(res.cell_params["x"] - slopes) < 0.3) > 0.95

    known = fitted.fit_blocks(res.blocks, **{"block_levels": "paper" not in pair} | options)
    assert_allclose(known.params.sort_values(), res.params.sort_values(), rtol=1e-8)
    assert_allclose(known.bse.sort_values(), res.bse.sort_values(), rtol=1e-8)

    res.save(tmp_path / "fit.bigcore")
    loaded = bigcore.load(tmp_path / "fit.bigcore")
    assert loaded.summary().as_text() == res.summary().as_text()
    assert_allclose(loaded.predict(DATA)[res.labels.index], res.fittedvalues, atol=1e-8)
    assert (loaded.get_prediction().se_mean > 0).all()

    if "ssr" in pair and "common" not in pair:  # the slowest search is repeated for one pair only
        return
    draws = loaded.bootstrap(2).draws.filter(regex=":x$")
    assert (np.abs(draws - res.params[draws.columns]) < 0.5).all(axis=None)

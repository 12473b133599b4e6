"""Every option of a model and of its fit comes back from a file and from a pickle."""

import pickle

import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import bigcore
import bigcore.formula.api as bcf
from tests.fixtures import record

pytestmark = pytest.mark.filterwarnings("ignore::bigcore.BigcoreWarning")

DATA = record.rich_data()
DATA.loc[3::37, "y"] += 3.0
DATA.loc[50, "size"] = 0.0
JACKKNIFE = {"bias_correction": "jackknife"}
# The formula, the model's keywords and the fit's.
CASES = {
    "weights": ("y ~ x", {"weights": "size"}, {"criterion": "ssr", "n_blocks": 2}),
    "absorb": ("y ~ x", {"absorb": "kind + region:year"}, {"block_levels": False}),
    "trends": ("y ~ x", {"entity_trends": True, "time": "date"}, {"approximate": True}),
    "factors": ("y ~ x", {"factors": "cce"}, {"cov_type": "hac-groupsum"}),
    "instruments": ("y ~ [x ~ v1 + v2]", {}, {"cov_type": "cluster"}),
    "levels": ("y ~ 1", {"entity_effects": True, "time_effects": True}, {"n_blocks": 2}),
    "jackknife": ("y ~ x + lag(y)", {"entity_effects": True}, {"structure": "groups"} | JACKKNIFE),
    "lags": ("diff(y) ~ x + lead(v1, 2)", {"time": "quarter", "subset": DATA["year"] > 2001}, {}),
    "together": (
        "y ~ lag(v2) + [x ~ v1 + lag(v1)]",
        {"weights": "size", "absorb": "region:year", "entity_trends": True},
        {"approximate": False},
    ),
}


def assert_same(found, expected):
    ours, theirs = (record.numbers(res, False, version=2) for res in (found, expected))
    assert ours["words"] == theirs["words"]
    for name, values in theirs["numbers"].items():
        assert_allclose(ours["numbers"][name], values, rtol=1e-10, atol=1e-12, err_msg=name)
    assert str(found.summary()) == str(expected.summary())


@pytest.mark.parametrize(("formula", "keywords", "options"), CASES.values(), ids=CASES)
def test_an_option_comes_back(formula, keywords, options, tmp_path):
    model = bcf.bigcore(formula, DATA, **{"entity": "firm", "time": "year"} | keywords, common="z")
    res = model.fit(**options)
    for used_only in (False, True):
        res.save(tmp_path / "fit", used_only=used_only)
        loaded = bigcore.load(tmp_path / "fit")
        assert_same(loaded, res)
    assert_same(pickle.loads(pickle.dumps(res)), res)
    # Whatever the search reads of the model and of the options was kept too.
    assert_same(pickle.loads(pickle.dumps(model)).fit(**options), res)
    assert_frame_equal(loaded.bootstrap(2).draws, res.bootstrap(2).draws)

"""A flag is True or False, and the keyword that names the effects sets the clusters' correction."""

import numpy as np
import pytest
from linearmodels import PanelOLS
from numpy.testing import assert_allclose

import bigcore
from tests.inference.panels import make_panel, model

DATA = make_panel().assign(one=1)
RES = model(DATA).fit_blocks("block")
CALLS = {
    **{
        name: lambda **flag: model(DATA, **flag)
        for name in ("entity_effects", "time_effects", "entity_trends")
    },
    "block_levels": lambda **flag: RES.model.fit_blocks("block", **flag),
    "approximate": RES.model.fit,
    "progress": RES.model.fit,
    "use_t": lambda **flag: RES.t_test("block1:x = 0", **flag),
    "use_f": lambda **flag: RES.wald_test("block1:x = 0", **flag),
    "scalar": lambda **flag: RES.wald_test("block1:x = 0", **flag),
    "by_block": lambda **flag: RES.delta_method(sum, **flag),
    "carry_forward": lambda **flag: RES.predict(DATA, **flag),
    "common": RES.plot_over_time,
    "count_nested": lambda **flag: RES.get_robustcov_results("cluster", **flag),
}


@pytest.mark.parametrize("value", [2, "no", 0.5, [True]])
@pytest.mark.parametrize("name", CALLS)
def test_a_flag_takes_nothing_else(name, value):
    with pytest.raises(ValueError, match=f"{name} must be True"):
        CALLS[name](**{name: value})


def test_zero_one_and_numpy_flags_still_serve():
    fitted = model(DATA, entity_effects=1, time_effects=np.True_, entity_trends=0)
    assert fitted.fit_blocks("one").absorbed == ("entity", "time")


@pytest.mark.parametrize(
    "effects",
    [
        {"absorb": "firm + year"},
        {"absorb": ["year", "C(firm)"]},
        {"absorb": DATA[["firm", "year"]]},
        {"absorb": "year", "entity_effects": True},
        {"absorb": "twin", "time_effects": True},
    ],
)
def test_absorb_never_counts_effects_nested_in_clusters(effects, tmp_path):
    data = DATA.assign(twin=-DATA["firm"])
    indexed = data.set_index(["firm", "year"])
    plain = PanelOLS(indexed["y"], indexed[["x"]], entity_effects=True, time_effects=True).fit(
        cov_type="clustered",
        cluster_entity=True,
        debiased=False,
        count_effects=False,
        auto_df=False,
    )
    n, k = len(data), 1 + 24  # the slope and the time effects, as in fixest
    expected = plain.std_errors * np.sqrt(30 / 29 * (n - 1) / (n - k))
    model(data, "y ~ x", **effects).fit_blocks("one").save(tmp_path / "fit")
    assert_allclose(bigcore.load(tmp_path / "fit").get_robustcov_results("cluster").bse, expected)

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bigcore
from tests.inference.panels import VARIANTS, dense_ols, make_panel, model

DATA = make_panel()


@pytest.fixture(scope="module")
def res():
    return model(DATA).fit_blocks("block")


def row(firm, year):
    return pd.DataFrame({"firm": [firm], "year": [year], "x": 2.0, "w": 3.0, "z": 0.0})


@pytest.mark.parametrize("variant", VARIANTS.values(), ids=VARIANTS)
def test_equals_statsmodels_in_the_order_of_the_input(variant):
    res = model(DATA, **variant).fit_blocks("block")
    new = DATA.assign(x=DATA["x"] ** 2, z=1.0).iloc[::-1]
    expected = dense_ols(new, **variant).exog @ dense_ols(DATA, **variant).fit().params
    predicted = res.predict(new.drop(columns="y"))
    assert_allclose(predicted, expected, atol=1e-9)
    assert predicted.index.equals(new.index)
    assert_allclose(res.predict(), res.fittedvalues)
    assert_allclose(res.predict(block=2), res.predict(DATA, block=2))


def test_transforms_and_levels_are_those_of_the_fit():
    res = model(DATA, "y ~ center(x) + C(region % 3)").fit_blocks("block")
    assert_allclose(res.predict(DATA.iloc[:1]), res.fittedvalues.iloc[:1])


def test_a_missing_input_gives_a_missing_prediction(res):
    new = DATA.iloc[:4].assign(x=[1, np.nan, 1, np.nan])
    new["firm"] = [*new["firm"].iloc[:2], np.nan, 999]
    assert res.predict(new).isna().tolist() == [False, True, True, True]


def test_unseen_cells_need_a_block_or_carry_forward(res):
    by_block = res.block_params @ [1.0, 2.0, 3.0]
    with pytest.raises(bigcore.PanelDataError, match=r"2030.*carry_forward=True"):
        res.predict(row(0, 2030))
    with pytest.raises(bigcore.PanelDataError, match=r"999.*block="):
        res.predict(row(999, 2001), carry_forward=True)
    with pytest.raises(bigcore.PanelDataError, match="before the entity's first"):
        res.predict(row(3, 1990), carry_forward=True)
    assert res.predict(row(0, 2030), carry_forward=True).item() == pytest.approx(by_block[2])
    assert res.predict(row(999, 2030), block=3).item() == pytest.approx(by_block[3])
    assert res.predict(row(0, 0)[["x", "w"]], block=1).item() == pytest.approx(by_block[1])
    with pytest.raises(bigcore.PanelDataError, match="block="):
        res.predict(row(0, 0)[["x", "w"]])
    with pytest.raises(ValueError, match="from 1 to 3"):
        res.predict(row(0, 2001), block=0)
    with pytest.raises(ValueError, match="not both"):
        res.predict(row(0, 2001), block=1, carry_forward=True)


def test_a_gap_takes_the_block_before_it():
    data = make_panel(gaps=0).query("not (firm == 0 and year in (2011, 2012))")
    res = model(data).fit_blocks("block")
    with pytest.raises(bigcore.PanelDataError):
        res.predict(row(0, 2012))
    carried = res.predict(row(0, 2012), carry_forward=True)
    assert carried.item() == res.predict(row(0, 2012), block=3).item()


def test_a_new_entity_has_no_effect_to_predict_with():
    res = model(DATA, entity_effects=True).fit_blocks("block")
    with pytest.raises(bigcore.PanelDataError, match="no estimated effect"):
        res.predict(row(999, 2001), block=1)
    assert res.predict(row(0, 2030), carry_forward=True).notna().all()


@pytest.mark.parametrize("effects", [False, True])
def test_predictions_that_need_an_unidentified_coefficient_are_nan(effects):
    data = DATA.assign(block=np.where(DATA["firm"] < 10, 2, 1))
    data["w"] = np.where(data["block"] == 2, data["firm"] if effects else 1.0, data["w"])
    with pytest.warns(bigcore.IdentificationWarning):
        res = model(data, entity_effects=effects).fit_blocks("block")
    assert_allclose(res.predict(data), res.fittedvalues)
    with pytest.warns(bigcore.IdentificationWarning, match="predictions are NaN"):
        moved = res.predict(data.assign(w=data["w"] + 0.01))
    assert (moved.isna().to_numpy() == (data["block"] == 2).to_numpy()).all()


def test_effects_are_not_compared_across_disconnected_parts():
    data = make_panel(gaps=0).query("(firm < 15) == (year < 2012)")
    res = model(data, entity_effects=True, time_effects=True).fit_blocks(data["firm"] % 2)
    assert_allclose(res.predict(data), res.fittedvalues)
    with pytest.warns(bigcore.IdentificationWarning):
        assert res.predict(row(0, 2020), carry_forward=True).isna().all()

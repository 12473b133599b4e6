"""From an untidy frame to estimates, through the public interface."""

import numpy as np
import pandas as pd
import pytest

import bigcore
import bigcore.formula.api as bcf
from bigcore.exceptions import PanelDataWarning

IDS = {"entity": "firm", "time": "year"}


@pytest.fixture
def broken(data):
    """The slope changes sign after 2006."""
    return data.assign(y=np.where(data.year > 2006, -3, 3) * data.w + data.x + 0.1 * data.y)


@pytest.mark.parametrize("options", [{}, {"common": "center(x)", "entity_effects": True}])
def test_an_untidy_frame_gives_the_clean_fit(options, broken):
    formula = "y ~ w" if options else "y ~ w + center(x)"
    untidy = broken.assign(
        firm="firm " + broken.firm.astype(str),
        year=[f"Q{t % 4 + 1} {t // 4 + 1500}" for t in broken.year],
        x=broken.x.mask(broken.index % 17 == 0),
    )
    untidy = untidy.sample(frac=1, random_state=0).convert_dtypes()
    clean = bcf.bigcore(formula, broken[broken.index % 17 > 0], **IDS, **options).fit()
    res = bcf.bigcore(formula, untidy, **IDS, **options).fit()
    assert res.n_blocks == 2
    pd.testing.assert_series_equal(res.params, clean.params)
    pd.testing.assert_series_equal(res.labels.sort_index(), clean.labels)


def test_notes_become_warnings(broken):
    broken = broken.astype({"firm": str})
    broken.loc[0, "firm"] = "1 "
    with pytest.warns(PanelDataWarning, match="'1 ' and '1'"):
        bcf.bigcore("y ~ w", broken, **IDS)


def test_a_loaded_result_predicts_with_the_callers_function(broken, tmp_path):
    def halved(values):
        return values / 2

    model = bcf.bigcore("y ~ halved(w) + center(x) + g", broken, **IDS)
    res = model.fit_blocks(broken.year > 2006)
    res.save(tmp_path / "fit")
    predicted = bigcore.load(tmp_path / "fit").predict(broken[::-5])
    np.testing.assert_allclose(predicted, res.fittedvalues[::-5])

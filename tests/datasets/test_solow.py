import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bigcore.datasets import load_published_solow, load_solow

LOGS = ["log_gdp", "log_hc", "log_ck", "log_ngd"]


def test_five_year_panel():
    data = load_solow()
    assert list(data.columns) == ["isocode", "country", "period", *LOGS]
    assert data.groupby("isocode").period.apply(list).tolist() == [list(range(1963, 2004, 5))] * 93
    assert not data.isocode.isin(["IND", "SGP"]).any()


def test_pooled_ols_matches_the_papers_source_file():
    data = load_solow()
    x = np.c_[np.ones(len(data)), data[LOGS[1:]]]
    coef, (ssr,), _, _ = np.linalg.lstsq(x, data.log_gdp, rcond=None)
    np.testing.assert_allclose(coef, [1.9179, 2.2951, 0.1109, -1.3710], atol=5e-5)
    assert np.sqrt(ssr / (837 - 4)) == pytest.approx(0.6714, abs=5e-5)


def test_annual_rows_average_to_the_five_year_panel():
    annual = load_solow(annual=True)
    assert annual.shape == (93 * 48, 7)
    assert set(annual.year[annual.isna().any(axis=1)]) == {1960}
    cells = annual.set_index(["isocode", "year"]).log_ngd
    shrinking = [("CYP", 1974), ("RWA", 1992), ("RWA", 1993), ("RWA", 1994)]
    np.testing.assert_allclose(cells[shrinking], np.log(0.05))
    kept = annual[annual.year >= 1963]
    means = kept.groupby(["isocode", (kept.year - 1963) // 5])[LOGS].mean()
    np.testing.assert_allclose(means, load_solow()[LOGS], atol=1e-9)


def test_the_script_reproduces_the_shipped_files(tmp_path):
    script = Path(__file__).parents[2] / "data" / "build_solow.py"
    subprocess.run([sys.executable, script, tmp_path], check=True)
    for name, annual in (("solow.csv", False), ("solow_annual.csv", True)):
        built = pd.read_csv(tmp_path / name)
        pd.testing.assert_frame_equal(built, load_solow(annual), rtol=0, atol=2e-10)


def test_published_table():
    table = load_published_solow().set_index(["estimator", "block", "term"])
    assert table.shape == (16, 3)
    assert table.loc[("post", 2, "Intercept")].tolist() == pytest.approx([5.54, 1.436, 0.671])

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bigcore.datasets import load_currencies

SOURCES = Path(__file__).parents[2] / "data"
ANCHORS = ["eur", "jpy", "gbp"]


def weights(rows):
    return np.linalg.lstsq(np.c_[np.ones(len(rows)), rows[ANCHORS]], rows.ret, rcond=None)[0][1:]


def test_every_currency_has_every_friday():
    data = load_currencies()
    assert list(data.columns) == ["code", "currency", "date", "ret", *ANCHORS, "regime"]
    fridays = list(pd.date_range("2000-07-28", "2007-12-28", freq="W-FRI"))
    assert [list(rows.date) for _, rows in data.groupby("currency")] == [fridays] * 12
    assert data.notna().all(axis=None)
    assert (data.groupby("date")[ANCHORS].nunique() == 1).all(axis=None)


def test_returns_compound_to_the_change_between_official_parities():
    # Four litai bought a dollar until February 2002, and 3.4528 bought a euro afterwards.
    litas = load_currencies().query("code == 'LTL'")
    dollars_per_euro = pd.read_csv(SOURCES / "ecb_extract.csv").USD.iloc[-1]
    value = 0.25 * (1 + litas.ret / 100).prod()
    assert value == pytest.approx(dollars_per_euro / 3.4528, rel=2e-3)


@pytest.mark.parametrize(("regime", "expected"), [("euro", [1, 0, 0]), ("dollar", [0, 0, 0])])
def test_pegs_follow_their_anchor(regime, expected):
    data = load_currencies()
    found = [weights(rows) for _, rows in data[data.regime == regime].groupby("code")]
    np.testing.assert_allclose(found, [expected] * {"euro": 7, "dollar": 2}[regime], atol=0.03)


def test_the_lira_has_the_announced_weights_of_its_last_basket():
    rows = load_currencies().query("code == 'MTL' and regime == 'basket' and date > '2002-08-23'")
    np.testing.assert_allclose(weights(rows), [0.7, 0, 0.2], atol=0.03)


@pytest.mark.parametrize(
    ("code", "week"), [("LTL", "2002-02-08"), ("LVL", "2005-01-07"), ("MTL", "2005-05-06")]
)
def test_the_euro_peg_starts_in_the_announced_week(code, week):
    rows = load_currencies().set_index(["code", "date"]).loc[code]
    after = rows.index >= week
    np.testing.assert_array_equal(rows.regime == "euro", after)
    gap = (rows.ret - rows.eur).abs()
    assert gap[after].head(10).mean() < gap[~after].tail(10).mean() / 5


def test_the_script_reproduces_the_shipped_file(tmp_path):
    subprocess.run([sys.executable, SOURCES / "build_currencies.py", tmp_path], check=True)
    built = pd.read_csv(tmp_path / "currencies.csv", parse_dates=["date"])
    pd.testing.assert_frame_equal(built, load_currencies(), rtol=0, atol=2e-6)

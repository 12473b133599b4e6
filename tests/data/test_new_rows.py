"""New rows are coded as the fit's were, before and after a round trip through plain data."""

import datetime
import decimal
import json
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import patsy
import pytest

from bigcore.data.arrays import panel_from_arrays
from bigcore.exceptions import PanelDataError
from bigcore.formula.new_rows import new_rows
from bigcore.io.schema import read_model, to_state


def round_trip(panel):
    """Through strict JSON, with arrays set aside as they are in a saved file."""
    arrays = []

    def set_aside(value):
        assert type(value) is np.ndarray
        assert value.dtype.kind in "iufb"
        arrays.append(value.copy())
        return {"array": len(arrays) - 1}

    text = json.dumps(to_state(panel), default=set_aside, allow_nan=False)
    state = json.loads(text, object_hook=lambda d: arrays[d["array"]] if "array" in d else d)
    return read_model(state)


@pytest.fixture(params=[lambda panel: panel, round_trip], ids=["fitted", "loaded"])
def keep(request):
    return request.param


def test_transforms_and_levels_are_the_fits(data, build, keep):
    knots, power = np.array([2.0, 3.0]), 2  # noqa: F841
    data.loc[0, "y"] = np.nan
    formula = "y ~ center(x) + bs(w, knots=knots) + C(g) + I(k ** power)"
    panel = build(data, formula, common="flag", subset=data.year < 2010)
    knots[:] = 0
    some = data.loc[panel.index].drop(columns="y").query("g == 'b'")[::-1].convert_dtypes()
    rows = new_rows(keep(panel), some)
    where = panel.index.get_indexer(some.index)
    for name in ("x", "z", "entity", "time"):
        np.testing.assert_allclose(getattr(rows, name), getattr(panel.arrays, name)[where])
    assert rows.index.equals(some.index)


def test_gaps_give_rows_of_nan(data, build, keep):
    panel = keep(build(data, "y ~ center(x) + g + bs(w, df=3)", common="k"))
    new = data[:5].convert_dtypes()
    for row, name in enumerate(["x", "g", "w", "k"]):
        new.loc[row, name] = pd.NA
    rows = new_rows(panel, new)
    assert np.isnan(rows.x[:4]).all()
    assert np.isnan(rows.z[:4]).all()
    np.testing.assert_allclose(rows.x[4], panel.arrays.x[4])
    for row in range(4):
        assert np.isnan(new_rows(panel, new[row : row + 1]).x).all()
    assert new_rows(panel, new[:0]).x.shape == (0, 7)


@pytest.mark.parametrize(
    "label",
    [
        int,
        "wave {}".format,
        lambda t: pd.Timestamp(2000, 1, t),
        lambda t: datetime.date(2000, 1, t),
        lambda t: pd.Period("2000Q1") + t,
        lambda t: f"{t} Feb 2001",
    ],
)
def test_ids_and_the_previous_period(label, data, build, keep):
    panel = keep(build(data.assign(year=[label(2 * (t - 2000)) for t in data.year])))
    years = [label(4), label(5), label(1), label(28), None]
    rows = new_rows(panel, pd.DataFrame({"firm": [3, 99, None, 1, 1], "year": years, "x": 0.0}))
    assert rows.has_ids
    assert list(rows.entity) == [2, -1, -2, 0, 0]
    assert list(rows.time) == [1, -1, -1, -1, -2]
    assert list(rows.previous_time) == [1, 1, -1, 10, -1]
    assert rows.labels(1).startswith("(firm, year) = (99, ")


def test_previous_period_follows_ordered_categories(data, build, keep):
    seasons = pd.CategoricalDtype(["winter", "spring", "summer", "autumn"], ordered=True)
    data = data[data.year < 2003]
    data = data.assign(year=data.year.map({2001: "winter", 2002: "summer"}).astype(seasons))
    new = {"firm": 1, "year": ["spring", "autumn"], "x": 0}
    assert list(new_rows(keep(build(data)), new).previous_time) == [0, 1]


def test_ids_in_the_index_in_several_columns_or_absent(data, build, keep):
    panel = keep(build(data.assign(a=data.firm % 2), entity=["a", "firm"]))
    new = pd.DataFrame({"a": [1, 0], "firm": [1, 1], "year": 2002, "x": 1.0})
    assert list(new_rows(panel, new.set_index(["year", "firm"])).entity) == [6, -1]
    rows = new_rows(panel, {"x": 2.0})
    assert (rows.has_ids, rows.x.tolist(), rows.labels(0)) == (False, [[1, 2]], "index 0")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(g="z"), "'g' has the value 'z'.*'a', 'b', 'c'"),
        (lambda d: d.rename(columns={"w": "W"}), "no column 'w'.*mean 'W'"),
        (lambda d: d.assign(w=0), r"'np.log\(w\)' is infinite.*\(1, 2001\)"),
        (lambda d: d.assign(x="1,5"), "'x' holds numbers stored as text"),
    ],
)
def test_bad_new_rows(change, message, data, build):
    with pytest.raises(PanelDataError, match=message):
        new_rows(build(data, "y ~ x + g + np.log(w)"), change(data))


@pytest.mark.parametrize("term", ["I(x - x.mean())", "x.groupby(firm).shift()", "pd.qcut(x, 3)"])
def test_terms_that_read_other_rows_are_not_recomputed(term, data, build):
    panel = build(data, f"y ~ {term}")
    np.testing.assert_array_equal(new_rows(panel, data).x[panel.rows], panel.arrays.x)
    with pytest.raises(PanelDataError, match="depends on the other rows"):
        new_rows(panel, data[:30])


def test_the_callers_function_must_be_unchanged(data, build):
    powers = [2]

    def curve(values):
        return values ** powers[0]

    panel = build(data, "curve(y) ~ curve(x)")
    loaded = round_trip(panel)
    env = patsy.EvalEnvironment([{"curve": curve}])
    np.testing.assert_array_equal(new_rows(panel, data).x, panel.arrays.x)
    np.testing.assert_array_equal(new_rows(loaded, data, env).x, panel.arrays.x)
    with pytest.raises(PanelDataError, match=r"your own 'curve'.*Define or import"):
        new_rows(loaded, data, patsy.EvalEnvironment([{}]))
    powers[0] = 3
    for stale in (panel, loaded):
        with pytest.raises(PanelDataError, match="'curve' has changed"):
            new_rows(stale, data, env)


def test_array_models(data, keep):
    exog = np.c_[np.ones(len(data)), data.x]
    ids = {"entity": data.firm, "time": data.year}
    panel = keep(panel_from_arrays(data.y, exog, common=data.w, entity_effects=True, **ids))
    for new in (np.c_[exog, data.w], data[["x", "w"]].to_numpy(), data.assign(x1=data.x)):
        rows = new_rows(panel, new)
        np.testing.assert_array_equal(np.c_[rows.x, rows.z], data[["x", "w"]])
    np.testing.assert_array_equal(rows.entity, data.firm - 1)
    with pytest.raises(PanelDataError, match="4 columns, but the model has 3"):
        new_rows(panel, np.ones((2, 4)))


DATES = pd.date_range("2001-03-20", periods=12)
OFFSET = datetime.timezone(-datetime.timedelta(hours=3, minutes=30))


@pytest.mark.parametrize(
    "labels",
    [
        [f"é{i}" for i in range(12)],
        np.arange(12) / 3,
        np.arange(12, dtype="uint64") + 2**63,
        pd.array(range(12), dtype="Int16"),
        DATES,
        DATES.as_unit("s").tz_localize("Europe/Paris"),
        DATES.tz_localize(OFFSET),
        list(DATES.date),
        DATES - DATES[0],
        pd.period_range("2001Q1", periods=12, freq="Q-MAR"),
        pd.period_range("2001", periods=12, freq="Y"),
        pd.Categorical(list("lkjihgfedcba"), list("zlkjihgfedcba"), ordered=True),
        pd.cut(np.arange(12) + 0.5, range(13)),
        [(i, "a") for i in range(12)],
        [decimal.Decimal(i) / 10 for i in range(12)],
    ],
    ids=lambda labels: str(labels[1]),
)
def test_labels_survive_the_round_trip(labels, data, build, assert_same):
    labels = pd.Series(labels)
    data = data.assign(
        firm=labels.iloc[data.firm - 1].array, year=labels.iloc[data.year - 2001].array
    )
    panel = build(data.set_index(["firm", "k"]), "y ~ x + g")
    loaded = round_trip(panel)
    assert_same(loaded, panel)
    for name in ("entities", "periods", "index"):
        pd.testing.assert_index_equal(getattr(loaded, name), getattr(panel, name))
    assert list(loaded.column("year")) == list(data.year)
    rows = new_rows(loaded, data)
    np.testing.assert_array_equal(rows.entity, panel.arrays.entity)
    np.testing.assert_array_equal(rows.time, panel.arrays.time)


def test_a_spare_column_of_lists_does_not_prevent_saving(data, build):
    loaded = round_trip(build(data.assign(tags=[[1]] * len(data))))
    assert list(loaded.column("g")) == list(data.g)


def test_new_process_restores_modules_and_stays_light(data, build):
    from numpy import sqrt  # noqa: F401

    numeric = np  # noqa: F841
    panel = build(data, "y ~ center(numeric.log(w)) + sqrt(k)")
    script = (
        "import pickle, sys\n"
        "from bigcore.formula.new_rows import new_rows\n"
        "from bigcore.io.schema import read_model\n"
        "state, data = pickle.load(sys.stdin.buffer)\n"
        "print(new_rows(read_model(state), data).x.tolist())\n"
        "assert not {'statsmodels', 'numba', 'matplotlib', 'polars'} & set(sys.modules)\n"
    )
    sent = pickle.dumps((to_state(panel), data[:3]))
    done = subprocess.run([sys.executable, "-c", script], input=sent, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    np.testing.assert_allclose(json.loads(done.stdout), panel.arrays.x[:3])

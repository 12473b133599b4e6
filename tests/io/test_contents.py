"""What a file holds: whatever `save` accepts loads, and ``used_only`` leaves out the rest."""

import datetime
import pickle
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bigcore
import bigcore.formula.api as bcf
from bigcore.core.options import SearchOptions
from bigcore.inference.record import Search
from bigcore.search.evidence import Account, Evidence
from bigcore.search.selection import Selection
from tests.fixtures.record import rich_data

QUICK = settings(max_examples=40, derandomize=True, deadline=None, database=None)
SCALARS = (
    st.text(max_size=5),
    st.integers(),
    st.floats(),
    st.booleans(),
    st.dates(),
    st.times(),
    st.datetimes(),
    st.timedeltas(),
    st.decimals(allow_nan=False, allow_infinity=False),
    st.binary(max_size=3),
    st.uuids(),
    st.tuples(st.integers(0, 3), st.text(max_size=2)),
)


class Birthday(datetime.date):
    pass


class Moment(datetime.datetime):
    pass


class Alike:
    def __str__(self):
        return "alike"


@pytest.fixture(scope="module")
def reload(tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "fit"

    def reload(results, **options):
        results.save(path, **options)
        return bigcore.load(path)

    reload.path = path
    return reload


def fit(data, formula="y ~ x", **options):
    return bcf.bigcore(formula, data, entity="firm", time="year", **options).fit_blocks("block")


def spread(values, n=240):
    return [values[j % len(values)] for j in range(n)]


@QUICK
@given(
    values=st.one_of(
        st.lists(kind | st.none(), min_size=1, max_size=4)
        for kind in (*SCALARS, st.one_of(SCALARS))
    ),
    as_objects=st.booleans(),
)
def test_any_spare_column_comes_back(values, as_objects, reload):
    try:
        column = pd.Series(spread(values), dtype=object if as_objects else None)
    except (OverflowError, ValueError):
        column = pd.Series(spread(values), dtype=object)
    loaded = reload(fit(rich_data().assign(spare=column)))._panel.source.frame["spare"]
    assert loaded.isna().tolist() == column.isna().tolist()
    assert loaded.dropna().tolist() == column.dropna().tolist()


@QUICK
@given(
    firms=st.one_of(
        st.lists(kind, min_size=4, max_size=4, unique=True)
        for kind in (st.integers(), st.text("abé7$", min_size=1), st.uuids(), st.dates())
    ),
    options=st.fixed_dictionaries(
        {},
        optional={
            "weights": st.just("size"),
            "absorb": st.just("kind"),
            "entity_trends": st.booleans(),
            "time_effects": st.booleans(),
            "common": st.just("z"),
        },
    ),
    used_only=st.booleans(),
)
@pytest.mark.filterwarnings("ignore::bigcore.BigcoreWarning")
def test_any_model_comes_back(firms, options, used_only, reload):
    data = rich_data()[:40].assign(firm=[firm for firm in firms for _ in range(10)])
    res = fit(data, "y ~ center(x)", **options)
    for loaded in (reload(res, used_only=used_only), pickle.loads(pickle.dumps(res))):
        pd.testing.assert_frame_equal(loaded.blocks, res.blocks)
        assert str(loaded.summary()) == str(res.summary())
        assert_allclose(loaded.predict(data), res.predict(data))


@pytest.mark.parametrize(
    "value",
    [
        Birthday(2001, 2, 3),
        Moment(1, 2, 3, 4),
        datetime.timedelta.max,
        datetime.datetime(2001, 1, 1, tzinfo=datetime.timezone(datetime.timedelta(hours=5.5))),
        pd.Timedelta(1),
        pytest.param(b"C\xf4te".decode(errors="surrogateescape"), id="undecoded"),
        pytest.param(10**5000, id="long"),
    ],
)
def test_unusual_values_come_back(value, reload):
    data = rich_data().assign(spare=pd.Series([value] * 240, dtype=object))
    assert reload(fit(data))._panel.column("spare").iloc[0] == value


def test_what_would_not_load_is_left_out_or_refused(reload):
    alike = pd.Categorical(spread([Alike(), Alike()]))
    loaded = reload(fit(rich_data().assign(spare=alike)))
    assert list(loaded._panel.source.frame) == list(rich_data())
    with pytest.raises(bigcore.ResultsFileError, match=r"cannot be saved.*Convert them"):
        reload(fit(rich_data().set_axis(pd.CategoricalIndex(alike))))


def test_evidence_comes_back_without_a_fusion_fit(reload):
    known = fit(rich_data())
    accounts = (
        Account("1 block, noise only", 1, 90.0, 1.0, 2.0, 0.0, ()),
        Account("2 blocks, with background", 2, 10.0, 3.0, 4.0, 5.0, ("heavy tails",)),
    )
    evidence = Evidence(
        "distinct", accounts, 1, 1, 0, False, 0.1, np.zeros(2), np.array([7]), np.array([6.0])
    )
    search = Search(SearchOptions(), Selection(known._record.source, 71.0, (), None, evidence))
    res = type(known)(known.model, replace(known._record, source=search))
    loaded = reload(res)
    assert loaded._record.search.selection.fusion is None
    assert loaded.verdict == "distinct"
    pd.testing.assert_frame_equal(loaded.evidence, res.evidence)
    pd.testing.assert_frame_equal(loaded.outliers, res.outliers)


def test_used_only_keeps_nothing_else(reload):
    data = rich_data().assign(private="secret column", code=np.arange(240) + 0.123456)
    hidden = data["firm"] == "f03"
    data["firm"] = pd.Categorical(data["firm"].mask(hidden, "secret firm"), ordered=True)
    data["kind"] = data["kind"].mask(hidden, "secret kind").astype("category")
    data = data.set_index(["firm", "year"])
    model = bcf.bigcore("y ~ bs(x, df=3) + kind", data, common="code", subset=~hidden.to_numpy())
    res = model.fit_blocks("block", cov_type="cluster")

    def contents():
        with zipfile.ZipFile(reload.path) as archive:
            return b"".join(map(archive.read, archive.namelist()))

    # Row 5 has a missing value, and row 30 is outside the subset.
    private = [b"secret", *(data["code"].to_numpy()[row].tobytes() for row in (5, 30))]
    reload(res)
    assert all(text in contents() for text in private)
    loaded = reload(res, used_only=True)
    assert not any(text in contents() for text in private)
    assert str(loaded.summary()) == str(res.summary())
    assert_allclose(loaded.predict(data[:5]), res.fittedvalues[:5])
    with pytest.raises(bigcore.PanelDataError, match="no column 'region'"):
        loaded.get_robustcov_results("cluster", groups="region")


def test_used_only_says_when_a_term_needs_what_it_left_out(reload):
    data = rich_data()
    loaded = reload(fit(data, "y ~ x + I(z - z.mean())"), used_only=True)
    with pytest.raises(bigcore.PanelDataError, match="used_only=True left out"):
        loaded.predict(data)

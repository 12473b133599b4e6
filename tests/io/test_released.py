"""Files and pickles of every released format open with the numbers that they had."""

import json
import pickle
from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bigcore
from bigcore.io import kinds, schema
from tests.fixtures import record

FIXTURES = Path(__file__).parents[1] / "fixtures"
FILES = sorted(FIXTURES.glob("version_*/*.bigcore"))


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_released_result_opens_whole(path, monkeypatch):
    for search in ("find_blocks", "fusion_fit"):
        monkeypatch.setattr(f"bigcore.search.search.{search}", pytest.fail)
    noted = json.loads(path.with_suffix(".json").read_text(encoding="utf-8"))
    loaded = bigcore.load(path)
    unpickled = pickle.loads(path.with_suffix(".pickle").read_bytes())
    for results in (loaded, unpickled, pickle.loads(pickle.dumps(loaded))):
        found = record.numbers(results, noted["fusion"], int(path.parent.name.split("_")[1]))
        assert {name: found["words"][name] for name in noted["words"]} == noted["words"]
        for name, values in noted["numbers"].items():
            assert_allclose(found["numbers"][name], values, rtol=1e-7, atol=1e-10, err_msg=name)
    assert loaded.model.endog_names in str(loaded.summary())
    assert str(loaded.summary()) == str(unpickled.summary())


@pytest.mark.parametrize(
    "path", sorted(FIXTURES.glob("version_*/*/*.bigcore")), ids=lambda p: p.stem
)
def test_a_released_result_of_another_kind_opens_whole(path):
    noted = json.loads(path.with_suffix(".json").read_text(encoding="utf-8"))
    for results in (bigcore.load(path), pickle.loads(path.with_suffix(".pickle").read_bytes())):
        for table, values in noted.items():
            assert_allclose(getattr(results, table), values, rtol=1e-7)


def test_the_files_of_format_2_hold_every_verdict_and_table():
    fits = [bigcore.load(path) for path in FILES if path.parent.name == "version_2"]
    assert {res.verdict for res in fits} == {"distinct", "approximate", "none", None}
    for name in record.LATER_TABLES:
        assert any(len(pd.DataFrame(getattr(res, name))) for res in fits), name


def test_other_pickles_of_the_first_release_open():
    folder = FIXTURES / "version_1"
    others = pickle.loads((folder / "others.pickle").read_bytes())
    noted = json.loads((folder / "others.json").read_text(encoding="utf-8"))
    for name in ("homogeneity", "wald_test"):
        assert_allclose(others[name].pvalue, noted[name])
    for name in ("bootstrap", "t_test"):
        assert_allclose(others[name].conf_int(), noted[name])
    assert all(map(repr, others.values()))
    fitted = bigcore.load(folder / "default.bigcore")
    assert_allclose(others["model"].fit_blocks(fitted.labels).params, fitted.params)


@pytest.mark.parametrize("version", [2, 3])
def test_pickled_posteriors_and_resamples_open(version):
    folder = FIXTURES / f"version_{version}"
    others = pickle.loads((folder / "others.pickle").read_bytes())
    noted = json.loads((folder / "others.json").read_text(encoding="utf-8"))
    assert others["homogeneity"].pvalue == noted["homogeneity"]
    for name in ("posterior", "bootstrap"):
        assert_allclose(others[name].conf_int(), noted[name])
    assert all(str(one.summary()) for one in others.values())


def test_an_old_result_is_tested_on_todays_score():
    old = bigcore.load(FIXTURES / "version_1" / "default.bigcore")
    expected = old.model.fit(block_levels=False).test_homogeneity(2)
    assert_allclose(old.test_homogeneity(2).statistic, expected.statistic)
    assert np.isfinite(old.bootstrap(2).draws.to_numpy()).all()


def test_the_schema_names_every_field():
    assert schema.Sample in kinds.SAVED
    for cls, saved in kinds.SAVED.items():
        assert saved == {field.name for field in fields(cls) if field.init}, cls

import copy
import json
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import bigcore
import bigcore.formula.api as bcf
from tests.fixtures.record import fixture_data
from tests.inference.panels import VARIANTS, make_panel, model

FIXTURE = Path(__file__).parents[1] / "fixtures" / "version_1.bigcore"
FRAMES = ("params", "bse", "pvalues", "blocks", "labels", "resid", "cell_params")
VALUES = ("notes", "cov_description", "method", "estimator", "penalty", "lambda_", "n_dropped")


def assert_same(loaded, res):
    for name in FRAMES:
        ours, theirs = getattr(loaded, name), getattr(res, name)
        pd.testing.assert_frame_equal(pd.DataFrame(ours), pd.DataFrame(theirs), rtol=1e-10)
    assert [getattr(loaded, name) for name in VALUES] == [getattr(res, name) for name in VALUES]
    assert str(loaded.summary()) == str(res.summary())


def rewritten(path, **changes):
    """The fixture with some entries of its document changed."""
    with zipfile.ZipFile(FIXTURE) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            content = old.read(name)
            if name.endswith(".json"):
                content = json.dumps(json.loads(content) | changes)
            new.writestr(name, content)
    return path


@pytest.fixture(scope="module")
def searched():
    data = fixture_data().assign(kind=np.resize(["a", "b", "c"], 240))
    formula = "y ~ center(np.log(x + 1))"
    fitted = bcf.bigcore(formula, data, entity="firm", time="year", common="z + C(kind)")
    return data, fitted.fit(cov_type="cluster", use_t=True)


@pytest.mark.parametrize("variant", VARIANTS.values(), ids=VARIANTS)
def test_a_known_partition_round_trips(variant, tmp_path):
    data = make_panel()
    kwds = {"groups": ["region", "entity"]}
    res = model(data, **variant).fit_blocks("block", cov_type="cluster", cov_kwds=kwds)
    res.save(tmp_path / "fit")
    loaded = bigcore.load(tmp_path / "fit")
    assert_same(loaded, res)
    assert_allclose(loaded.predict(data), res.fittedvalues)
    assert [path.name for path in tmp_path.iterdir()] == ["fit"]


def test_a_search_round_trips(searched, tmp_path):
    _, res = searched
    res.save(str(tmp_path / "fit.bigcore"))
    loaded = bigcore.load(str(tmp_path / "fit.bigcore"))
    assert_same(loaded, res)
    assert_same(loaded.penalized, res.penalized)
    assert_same(copy.deepcopy(res.penalized), res.penalized)
    pd.testing.assert_frame_equal(loaded.path, res.path)
    assert_allclose(loaded.bootstrap(2).draws, res.bootstrap(2).draws)
    assert_allclose(loaded.get_robustcov_results().bse, res.get_robustcov_results().bse)
    assert_same(pickle.loads(pickle.dumps(res.model)).fit(cov_type="cluster", use_t=True), res)


def test_files_and_pickles_work_in_a_new_process(searched, tmp_path):
    data, res = searched
    new = data.iloc[10:14].assign(x=9.0)
    res.save(tmp_path / "fit")
    (tmp_path / "in").write_bytes(pickle.dumps((new, res, res.penalized)))
    script = """
import pickle
new, *results = pickle.load(open("in", "rb"))
import bigcore
results.append(bigcore.load("fit"))
pickle.dump([(r.predict(new), str(r.summary())) for r in results], open("out", "wb"))
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=tmp_path)
    found = pickle.loads((tmp_path / "out").read_bytes())
    for (predicted, summary), original in zip(found, (res, res.penalized, res), strict=True):
        assert_allclose(predicted, original.predict(new))
        assert summary == str(original.summary())


def test_the_version_1_file_still_loads():
    res, data = bigcore.load(FIXTURE), fixture_data().dropna()
    clusters = {"groups": pd.factorize(data["firm"])[0]}
    formula = "y ~ 0 + C(block) + C(block):center(np.log(x + 1)) + z"
    ols = smf.ols(formula, data).fit(cov_type="cluster", cov_kwds=clusters)
    assert_allclose(res.params, ols.params.iloc[[0, 2, 1, 3, 4]], rtol=1e-8)
    assert_allclose(res.bse, ols.bse.iloc[[0, 2, 1, 3, 4]], rtol=1e-8)
    assert_allclose(res.predict(data.iloc[:3]), ols.fittedvalues.iloc[:3])
    assert "f00" in res.blocks.index
    assert "log(x + 1)" in str(res.summary())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": 99, "bigcore_version": "7.0"}, r"bigcore 7\.0 in format 99.*Upgrade"),
        ({"format": "other"}, "not a bigcore result"),
        ({"format_version": "1"}, "damaged"),
        ({"panel": {}}, "damaged"),
        ({"selection": {"$array": "absent.npy"}}, "damaged"),
    ],
)
def test_newer_foreign_and_inconsistent_files_are_refused(changes, message, tmp_path):
    with pytest.raises(bigcore.ResultsFileError, match=message):
        bigcore.load(rewritten(tmp_path / "fit", **changes))


def test_other_files_are_refused(tmp_path):
    np.savez(tmp_path / "arrays.npz", a=1)
    (tmp_path / "pickle").write_bytes(pickle.dumps(1))
    (tmp_path / "empty").touch()
    for path in tmp_path.iterdir():
        with pytest.raises(bigcore.ResultsFileError, match="not a bigcore result"):
            bigcore.load(path)
    with pytest.raises(FileNotFoundError):
        bigcore.load(tmp_path / "absent")


def test_damage_is_refused_or_harmless(tmp_path):
    content, path = FIXTURE.read_bytes(), tmp_path / "fit"
    expected, refused = bigcore.load(FIXTURE).bse, 0
    for position in np.linspace(2, len(content) - 1, 40).astype(int):
        path.write_bytes(content[:position])
        with pytest.raises(bigcore.ResultsFileError):
            bigcore.load(path)
        path.write_bytes(
            content[:position] + bytes([content[position] ^ 1]) + content[position + 1 :]
        )
        try:
            assert bigcore.load(path).bse.equals(expected)
        except bigcore.ResultsFileError:
            refused += 1
    assert refused > 20


def test_a_failed_save_leaves_the_old_file(searched, tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError("No space left on device")

    path = tmp_path / "fit"
    path.write_text("old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        searched[1].save(path)
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]
    with pytest.raises(FileNotFoundError, match="folder"):
        searched[1].save(tmp_path / "absent" / "fit")
    with pytest.raises(OSError, match="file name"):
        searched[1].save(tmp_path)

"""What a file gives away, and what loading one runs."""

import json
import os
import stat
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
import scipy.special
from numpy.testing import assert_allclose

import bigcore
import bigcore.formula.api as bcf

SECRET = 987654.25
PAY = [1000.5 + k * k for k in range(9)] + [SECRET]


@pytest.fixture(scope="module")
def data():
    firm, year = np.divmod(np.arange(60), 6)
    k = np.arange(60.0)
    return pd.DataFrame({"firm": firm, "year": year, "x": np.sin(k**2), "y": np.cos(k**2)})


def look_up(keys, table):
    return keys.map(table)


@pytest.mark.parametrize(
    ("formula", "table"),
    [
        ("y ~ x + firm.map(table)", dict(enumerate(PAY))),
        ("y ~ x + firm.map(table)", pd.Series(PAY)),
        ("y ~ x + I((firm + 100).map(table))", dict(enumerate(PAY, 100))),
        ("y ~ x + I(table[firm])", np.array(PAY)),
        ("y ~ x + table.loc[firm].to_numpy()", pd.Series(PAY)),
        ("y ~ x + firm.replace(table)", dict(enumerate(PAY))),
        ("y ~ x + firm.map(table['pay'])", {"pay": dict(enumerate(PAY)), "spare": SECRET}),
        ("y ~ lag(x * firm.map(table))", dict(enumerate(PAY))),
        ("y ~ x + look_up(firm, table)", dict(enumerate(PAY))),
        ("I(y / firm.map(table)) ~ x", dict(enumerate(PAY))),
        ("y ~ bs(x, knots=table, degree=1)", [0.0, 0.5]),
    ],
)
def test_lookups_lose_the_excluded_entities_and_still_predict(formula, table, data, tmp_path):
    model = bcf.bigcore(formula, data, entity="firm", time="year", subset=data.firm < 9)
    res = model.fit_blocks([1] * 60)
    res.save(tmp_path / "fit", used_only=True)
    with zipfile.ZipFile(tmp_path / "fit") as archive:
        content = b"".join(map(archive.read, archive.namelist()))
    assert str(SECRET).encode() not in content and np.float64(SECRET).tobytes() not in content
    rows = data[data.firm < 9]
    assert_allclose(bigcore.load(tmp_path / "fit").predict(rows), res.predict(rows))


@pytest.mark.parametrize(("module", "name"), [("scipy.datasets", None), ("scipy", "datasets")])
def test_loading_imports_nothing_that_the_file_names(module, name, data, tmp_path, monkeypatch):
    special = scipy.special  # noqa: F841
    res = bcf.bigcore("y ~ special.expit(x)", data, entity="firm", time="year").fit_blocks("year")
    res.save(tmp_path / "fit")
    with zipfile.ZipFile(tmp_path / "fit") as old, zipfile.ZipFile(tmp_path / "new", "w") as new:
        state = json.loads(old.read("result.json"))
        entry = {"type": "import", "module": module, "name": name}
        state["panel"]["source"]["variables"]["other"] = entry
        for member in old.namelist():
            new.writestr(member, json.dumps(state) if member == "result.json" else old.read(member))
    monkeypatch.delitem(sys.modules, "scipy.datasets", raising=False)
    bigcore.load(tmp_path / "new").save(tmp_path / "again")
    assert_allclose(bigcore.load(tmp_path / "again").predict(data), res.fittedvalues)
    assert "scipy.datasets" not in sys.modules


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX permissions")
@pytest.mark.parametrize("mode", [0o600, 0o640])
def test_the_temporary_file_is_as_private_as_the_old_one(mode, data, tmp_path, monkeypatch):
    path, seen = tmp_path / "fit", []
    path.touch()
    path.chmod(mode)
    monkeypatch.setattr(os, "fsync", lambda file: seen.append(os.fstat(file).st_mode))
    bcf.bigcore("y ~ x", data, entity="firm", time="year").fit_blocks("year").save(path)
    assert stat.S_IMODE(seen[0]) & ~mode == 0
    assert stat.S_IMODE(path.stat().st_mode) == mode

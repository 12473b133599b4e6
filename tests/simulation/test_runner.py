import json
from functools import partial

import joblib
import pytest
from pandas.testing import assert_frame_equal

from bigcore.exceptions import ConvergenceWarning
from bigcore.inference.record import Search
from bigcore.simulation import dgp1, dgp2, load_published, load_study, monte_carlo, ssp_static
from bigcore.simulation.study import read_study, run_study, save_study

DESIGNS = {"one": partial(dgp1, 8, 8, sigma2=0.1), "two": partial(dgp2, 10, 6, tau=1)}
PAPER = {"method": "paper", "lambdas": [0.5, 1.0], "gammas": 1.0}
FITS = {"paper": PAPER, "default": {}}


@pytest.fixture(scope="module")
def serial():
    return monte_carlo(DESIGNS, FITS, replications=3, seed=5)


def records(path):
    return [json.loads(line) for line in path.read_text().splitlines()[1:]]


def test_every_fit_sees_the_same_draws(serial):
    assert len(serial) == 2 * 3 * 2 * 3
    oracle = serial[serial["estimator"] == "oracle"]
    assert (oracle.groupby(["design", "replication"])["rmse"].nunique() == 1).all()
    assert oracle["rmse"].nunique() == 6
    assert (oracle["eri"] == 1).all()


def test_a_draw_does_not_depend_on_what_else_is_run(serial):
    part = monte_carlo({"two": DESIGNS["two"]}, {"paper": PAPER}, replications=2, seed=5)
    same = serial.query("design == 'two' and fit == 'paper' and replication < 2")
    assert_frame_equal(part, same.reset_index(drop=True), check_exact=True)
    other = monte_carlo({"two": DESIGNS["two"]}, {"paper": PAPER}, replications=2, seed=6)
    assert not set(other["rmse"]) & set(part["rmse"])


def test_heteroskedastic_designs_use_hc1():
    fits = {name: {**PAPER, "cov_type": name} for name in ("HC1", "nonrobust")} | {"unset": PAPER}
    draws = monte_carlo(partial(dgp2, 10, 6, tau=2), fits, replications=10)
    coverage = draws.groupby("fit")["coverage"].apply(list)
    assert coverage["unset"] == coverage["HC1"] != coverage["nonrobust"]


def test_worker_processes_match_a_serial_run(serial):
    parallel = monte_carlo(DESIGNS, FITS, replications=3, seed=5, n_jobs=2)
    assert_frame_equal(parallel, serial, check_exact=True)


def test_a_dask_cluster_matches_a_serial_run(serial, tmp_path):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            host="127.0.0.1",
            n_workers=1,
            threads_per_worker=2,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path),
        ) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        draws = monte_carlo(DESIGNS, FITS, replications=3, seed=5, checkpoint=tmp_path / "run")
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(executed.values()) > 0
    assert_frame_equal(draws, serial, check_exact=True)


def test_a_run_killed_mid_write_resumes(serial, tmp_path):
    path = tmp_path / "run.jsonl"
    monte_carlo(DESIGNS, FITS, replications=2, seed=5, checkpoint=path)
    assert [record["key"][1] for record in records(path)] == [0] * 4 + [1] * 4
    path.write_bytes(path.read_bytes()[:-40])
    for _ in range(2):
        resumed = monte_carlo(DESIGNS, FITS, replications=3, seed=5, checkpoint=path)
        assert_frame_equal(resumed, serial, check_exact=True)
        # The header, the torn line, and each of the twelve fits once.
        assert len(path.read_text().splitlines()) == 14


def test_fits_run_separately_share_a_checkpoint(serial, tmp_path):
    path = tmp_path / "run.jsonl"
    path.write_text('{"format": "big')
    for name, options in FITS.items():
        monte_carlo(DESIGNS, {name: options}, replications=3, seed=5, checkpoint=path)
    together = monte_carlo(DESIGNS, FITS, replications=3, seed=5, checkpoint=path)
    assert_frame_equal(together, serial, check_exact=True)
    assert len(records(path)) == 12


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "it has seed 0"),
        ({"fits": {"paper": {**PAPER, "penalty": "mcp"}}}, "it has options"),
        ({"designs": partial(dgp1, 8, 8, sigma2=0.2)}, "drew other data"),
    ],
)
def test_a_checkpoint_with_other_settings_is_refused(change, message, tmp_path):
    call = {"designs": DESIGNS["one"], "fits": {"paper": PAPER}, "checkpoint": tmp_path / "run"}
    monte_carlo(**call, replications=1)
    with pytest.raises(ValueError, match=message):
        monte_carlo(**call | change, replications=1)


def test_another_file_is_not_overwritten(tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("a,b\n")
    with pytest.raises(ValueError, match="not a checkpoint"):
        monte_carlo(DESIGNS, replications=1, checkpoint=path)
    assert path.read_text() == "a,b\n"


def test_stalled_fits_are_recorded_and_reported_once():
    with pytest.warns(ConvergenceWarning, match="2 of the fits") as caught:
        draws = monte_carlo(DESIGNS["one"], {"short": {**PAPER, "maxiter": 1}}, replications=2)
    assert len(caught) == 1
    assert draws["converged"].tolist() == [False, False, True] * 2


def test_bad_arguments_are_explained():
    with pytest.raises(ValueError, match="not a draw"):
        monte_carlo(dgp1(8, 8))
    with pytest.raises(ValueError, match="dict of fit's arguments by name"):
        monte_carlo(DESIGNS, {"method": "paper"})
    with pytest.raises(ValueError, match="In design 'one', replication 0, fit 'typo'"):
        monte_carlo(DESIGNS, {"typo": {"penalty": "scat"}})


def test_published_figures():
    table = load_published().set_index(
        ["dgp", "n_entities", "n_periods", "errors", "fit", "estimator"]
    )
    assert table.index.is_unique and len(table) == 56 * 2 * 3
    row = table.loc[1, 20, 20, "sigma2=1", "scad", "penalized"]
    assert row.to_dict() == {"per": 0.89, "eri": 0.9892, "rmse": 0.1442, "bias": 0.0094}


def test_a_design_names_its_model_and_the_fusion_fit_is_optional():
    draws = monte_carlo(partial(ssp_static, 10, 30), replications=1, penalized=False)
    assert draws["estimator"].tolist() == ["post", "oracle"]
    assert draws["ari"].iloc[1] == 1 and draws["rmse"].iloc[1] < 0.2


def test_the_study_runs_no_path_for_the_default_and_replaces_its_rows(monkeypatch, tmp_path):
    monkeypatch.setattr(Search, "with_fusion", lambda *_: pytest.fail("the path was run"))
    fresh = run_study(fits=["default"], sizes=[(20, 20)], replications=1)
    path, stored = tmp_path / "study.csv", load_study()
    save_study(stored, path)
    save_study(fresh, path)
    merged = read_study(path)
    own = merged.query("fit == 'default' and n_entities == 20 and n_periods == 20")
    assert set(own["estimator"]) == {"post", "oracle"} and set(own["replications"]) == {1}
    assert (merged["fit"] == "scad").sum() == (stored["fit"] == "scad").sum()

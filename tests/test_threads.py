"""One result, read from several threads at once."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from bigcore.inference.record import Search
from tests.estimate.dense import build, panel
from tests.inference.panels import dgp1, model

DATA = panel(n=40)
READS = [
    lambda res: res.predict(DATA.assign(x=DATA["x"].where(DATA["region"] > 0))),
    lambda res: res.predict(DATA[::-1], block=2),
    lambda res: res.get_prediction().summary_frame(),
    lambda res: res.get_robustcov_results("HC3").bse,
    lambda res: res.get_robustcov_results("cluster", groups="region").cov_params(),
    lambda res: res.t_test("block1:x = block2:x").sd,
    lambda res: res.model.fit_blocks(res.blocks).params,
    lambda res: res.estimated_effects,
    lambda res: [res.rsquared, res.rsquared_within],
    lambda res: res.summary().as_text(),
]


@pytest.fixture(autouse=True)
def frequent_switches():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(interval)


def together(read, res, n=4):
    start = threading.Barrier(n)

    def wait_and_read(_):
        start.wait()
        return read(res)

    with ThreadPoolExecutor(n) as pool:
        return list(pool.map(wait_and_read, range(n)))


@pytest.mark.parametrize("effects", ["both", "all"])
def test_threads_read_what_one_thread_does(effects):
    def fresh():  # so that whatever is built on first use is built during the race
        return build(DATA, effects, weighted=True, iv=True).fit_blocks("block", block_levels=True)

    for read in READS:
        expected = np.asarray(read(fresh()))
        for found in together(read, fresh()):
            assert_array_equal(found, expected)


def test_the_fusion_path_runs_on_first_use_and_once(monkeypatch):
    runs, with_fusion = [], Search.with_fusion

    def counting(self, sample):
        runs.append(self.selection.fusion is None)
        return with_fusion(self, sample)

    res = model(dgp1(0), "y ~ x").fit(criterion="ssr", n_blocks=2)
    monkeypatch.setattr(Search, "with_fusion", counting)
    res.summary()
    assert runs == []
    found = together(lambda res: (res.lambda_, len(res.path), *res.penalized.params), res)
    assert sum(runs) == 1 and len(set(found)) == 1

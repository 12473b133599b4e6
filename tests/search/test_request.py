"""Requests that are refused before any search."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from bigcore.core.absorbed import Absorbed
from bigcore.core.options import search_options
from bigcore.core.sample import Instruments
from bigcore.search.search import find_blocks
from bigcore.simulation import dgp1
from tests.search.panels import model

BEYOND = {
    "weights=": {"weights": np.arange(1.0, 49)},
    "absorb=": {"absorbed": Absorbed(groups=(np.arange(48) % 5,), group_names=("g",))},
    "entity_trends": {"absorbed": Absorbed(True, trend=np.arange(6.0))},
    "cce": {"absorbed": Absorbed(True, cce=True)},
    "instruments": {"instruments": Instruments(np.array([True]), np.ones((48, 1)), ("w",))},
    "y ~ 1": {"x": np.empty((48, 0))},
}


@pytest.mark.parametrize("name", BEYOND)
@pytest.mark.parametrize(
    ("options", "start"), [({"method": "paper"}, "method='paper'"), ({"lambdas": 1}, "lambdas=")]
)
def test_the_fusion_path_names_what_it_does_not_cover(name, options, start):
    sample = model(dgp1(8, 6, seed=0), entity_effects=True)._panel.arrays
    with pytest.raises(ValueError, match=f"^{start}.*{name}"):
        find_blocks(replace(sample, **BEYOND[name]), search_options(**options))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "paper", "criterion": "ssr", "n_blocks": 2}, "not take criterion='ssr'"),
        ({"method": "paper", "approximate": False}, "not take approximate=False"),
        ({"criterion": "ssr"}, "needs n_blocks="),
    ],
)
def test_options_that_clash_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        search_options(**options)


@pytest.mark.parametrize(("method", "most"), [("refined", "1,000"), ("paper", "4,000")])
def test_too_many_blocks(method, most):
    with pytest.raises(ValueError, match=f"n_blocks=5000 cannot be met.*at most {most}"):
        model(dgp1(1000, 20, seed=0)).fit(method=method, n_blocks=5000)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the cap")
def test_the_papers_method_respects_a_cap_on_memory():
    script = """
import resource
import bigcore.formula.api as bcf
from bigcore.simulation import dgp1
model = bcf.bigcore("y ~ x", dgp1(5000, 20, seed=0), entity="entity", time="time")
import bigcore.search.search
with open("/proc/self/statm") as status:
    cap = int(status.read().split()[0]) * resource.getpagesize() + 3 * 2**30
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
model.fit(method="paper")
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "PanelDataError" in done.stderr
    assert "this process has room for" in done.stderr

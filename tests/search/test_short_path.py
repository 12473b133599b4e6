"""The fusion path beside the default search: on request."""

from dataclasses import replace

import numpy as np
import pytest

from bigcore.core.options import search_options
from bigcore.core.partition import overlap
from bigcore.search.search import fusion_fit
from bigcore.search.selection import Selection
from bigcore.simulation import dgp1, dgp2
from tests.search.panels import drawn, model


def agreement(labels, data):
    return overlap(labels, data["block"].to_numpy()).max(axis=1).sum() / len(data)


def test_the_path_runs_on_request_and_ignores_the_selection():
    data = dgp2(20, 12, seed=2)
    sample = model(data)._panel.arrays
    one_block = Selection(np.zeros(len(data), int), 0.0, ())
    fusion = fusion_fit(sample, search_options(), one_block)
    assert len(fusion.path["lambda"]) == 10
    assert fusion.modified_bic == pytest.approx(fusion.path["criterion"].min(), abs=1e-6)
    assert len(fusion.coef) == 3
    assert agreement(fusion.labels, data) > 0.95
    assert fusion_fit(sample, search_options(), replace(one_block, fusion=fusion)) is fusion


@pytest.mark.parametrize(("n", "options"), [(20, {"n_blocks": 2}), (900, {})])
def test_far_apart_blocks_that_are_given_are_not_shrunk(n, options):
    data = drawn(lambda i, t: (i < n // 3) & (t > 4), n, 12, [[0, 1], [0, 9]])
    data["z"] = np.random.default_rng(9).normal(size=len(data))
    fitted = model(data.sample(frac=0.9, random_state=0), common="z", entity_effects=True)
    known = fitted.fit_blocks("block")
    selection = Selection(known.labels.to_numpy() - 1, 0.0, ())
    fusion = fusion_fit(fitted._panel.arrays, search_options(**options), selection)
    np.testing.assert_array_equal(fusion.labels, selection.labels)
    np.testing.assert_allclose([*fusion.coef.ravel(), *fusion.common], known.params, atol=1e-6)


def test_a_weighted_model_has_no_fusion_fit():
    sample = model(dgp1(8, 6, seed=0))._panel.arrays
    weighted = replace(sample, weights=np.arange(1.0, 49))
    assert fusion_fit(weighted, search_options(), Selection(np.zeros(48, int), 0.0, ())) is None


def test_only_a_change_to_the_path_counts_as_tuning():
    assert not search_options(penalty="scad", a=3.7, n_blocks=2, seed=3).tuned
    for name, value in {"penalty": "mcp", "a": 5, "lambdas": 1, "tol": 0.1, "maxiter": 9}.items():
        assert search_options(**{name: value}).tuning == [name]

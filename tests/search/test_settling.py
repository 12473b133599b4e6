"""The steps that move doubtful entities once the blocks are chosen."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from bigcore.search import default, relabel
from bigcore.simulation import share_classified, ssp_static
from tests.search.panels import model


def test_overlapping_groups_are_classified_nearly_as_by_the_true_slopes():
    gaps = []
    for seed in range(20):
        data = ssp_static(100, 15, seed=seed)
        res = model(data, "y ~ x1 + x2", entity_effects=True).fit(structure="groups", n_blocks=3)
        slopes = data.groupby("block")[["beta_x1", "beta_x2"]].first().to_numpy()
        errors = data[["y"]].to_numpy() - data[["x1", "x2"]].to_numpy() @ slopes.T
        known = np.repeat(errors.reshape(100, 15, 3).var(axis=1).argmin(axis=1), 15)
        gaps.append(np.subtract(*(share_classified(data.block, v) for v in (known, res.labels))))
    assert np.mean(gaps) < 0.015


@pytest.mark.parametrize("draw", [3, 42])
def test_a_group_asked_for_is_not_met_with_a_few_strays(draw):
    data = ssp_static(100, 15, seed=[7301, 100, 15, draw])  # groups of 30, 30 and 40

    def smallest():
        res = model(data, "y ~ x1 + x2", entity_effects=True).fit(structure="groups", n_blocks=3)
        return res.block_sizes.min() / 15

    assert smallest() >= 20


@pytest.mark.parametrize("draw", [5, 30])
def test_it_is_the_mixture_that_keeps_groups_from_shrinking(draw, monkeypatch):
    data = ssp_static(100, 15, seed=[7301, 100, 15, draw])

    def smallest():
        res = model(data, "y ~ x1 + x2", entity_effects=True).fit(structure="groups", n_blocks=3)
        return res.block_sizes.min() / 15

    assert smallest() >= 20
    monkeypatch.setattr(relabel, "by_mixture", lambda state, apart: state)
    assert smallest() < 15


def test_the_cross_section_means_leave_a_partial_break_to_the_blocks(monkeypatch):
    def misplaced(seed):
        rng, (entity, time) = np.random.default_rng(seed), np.indices((60, 25))
        factor = 2 * lfilter([1], [1, -0.8], rng.normal(size=25))
        (a, b), (e, u) = rng.normal(1, 1, (2, 60, 1)), rng.normal(size=(2, 60, 25))
        x, block = a * factor + e, (entity < 30) & (time >= 12)
        columns = {"entity": entity, "time": time, "x": x, "y": (1 + block) * x + b * factor + u}
        data = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
        labels = model(data, entity_effects=True, factors="cce").fit(n_blocks=2).labels
        return 1 - share_classified(block.ravel(), labels)

    ours = np.mean([misplaced(seed) for seed in range(8)])
    monkeypatch.setattr(default, "against_net_means", lambda panel, options, found: found)
    assert ours < 0.7 * np.mean([misplaced(seed) for seed in range(8)])

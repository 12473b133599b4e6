"""The steps that move doubtful entities once the blocks are chosen."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from bigcore.latent import codes
from bigcore.latent.law import Law, Noise
from bigcore.latent.likelihood import score
from bigcore.search import memberships, refined
from bigcore.search.rules import Rules
from bigcore.simulation import share_classified, ssp_static
from tests.search.panels import model
from tests.search.test_score import rows_of


def test_the_mixtures_step_is_least_squares_on_weighted_copies_of_each_entity():
    rows = rows_of(9, 8, 0.8, common="z")
    table = np.array([[0] * 8, [0] * 4 + [1] * 4, [1] * 8])
    labels = table[rows.entity % 3, rows.time]
    # Such small errors leave the priors no say.
    fit = score(rows, codes.encode(rows, labels), Law(noise=Noise(1e-7)))
    chances = np.random.default_rng(0).dirichlet(np.ones(3), rows.n_entities)
    copies = [
        np.hstack([rows.z, *(rows.x * (row[rows.time, None] == block) for block in range(2))])
        for row in table
    ]
    roots = np.sqrt(chances[rows.entity].T.ravel())
    theta = np.linalg.lstsq(np.vstack(copies) * roots[:, None], np.tile(rows.y, 3) * roots, None)[0]
    expected = (rows.y - rows.z @ theta[:1])[:, None] - rows.x @ theta[1:].reshape(2, -1).T
    found = memberships._mixture_errors(fit, table, chances)
    np.testing.assert_allclose(found, expected, atol=1e-6)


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
def test_a_group_asked_for_is_not_met_with_a_few_strays(draw, monkeypatch):
    data = ssp_static(100, 15, seed=[7301, 100, 15, draw])  # groups of 30, 30 and 40

    def smallest():
        res = model(data, "y ~ x1 + x2", entity_effects=True).fit(structure="groups", n_blocks=3)
        return res.block_sizes.min() / 15

    assert smallest() >= 20
    monkeypatch.setattr(memberships, "_RESTARTS", 0)
    assert smallest() < 10


def test_groups_that_do_not_overlap_are_left_alone():
    rows = rows_of(12, 6)
    rows.y[:] += 20 * (rows.entity % 2)
    fit = score(rows, codes.encode(rows, rows.entity % 2), Law())
    assert memberships.settle_memberships(fit, Rules("blocks", 10)) is fit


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
    monkeypatch.setattr(refined, "settle_factors", lambda panel, levels, fit, rules: fit)
    assert ours < 0.7 * np.mean([misplaced(seed) for seed in range(8)])


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        (lambda i, t: i % 2, {"groups"}),
        (lambda i, t: t % 2, {"cohorts"}),
        (lambda i, t: t // 2, {"cohorts", "breaks"}),
        (lambda i, t: (i % 2) * (t > 2), set()),
    ],
)
def test_a_partition_has_only_its_own_structures(rule, expected):
    rows = rows_of(8, 6, 0.9)
    partition = codes.encode(rows, rule(rows.entity, rows.time))
    structures = ("blocks", "groups", "cohorts", "breaks")
    assert {s for s in structures if Rules(s, 1).holds(rows, partition)} == {"blocks", *expected}

"""The score against a dense normal density, and the codes against Kraft's inequality."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats
from statsmodels.tsa.arima_process import arma_acovf

from bigcore.latent import codes, whitening
from bigcore.latent.labels import block_errors
from bigcore.latent.law import BLOCK_SD, FIXED_SD, MEAN_SD, Factor, Law, Noise, Shock
from bigcore.latent.likelihood import score
from bigcore.latent.rows import prepare
from bigcore.latent.viterbi import Prices, best_paths, sequence_costs
from tests.search.panels import model


def rows_of(n, t, keep=1.0, **options):
    rng = np.random.default_rng(n * t)
    entity, time = np.divmod(np.arange(n * t), t)
    columns = dict(zip("yxz", rng.normal(size=(3, n * t)), strict=True))
    data = pd.DataFrame({"entity": entity, "time": time, **columns})
    sample = model(data[rng.random(n * t) < keep], **options)._panel.arrays
    return replace(prepare(sample, True), rounding=0.0)


def rich_law(rows, pacf):
    rng = np.random.default_rng(1)
    return Law(
        pacf=pacf,
        noise=Noise(0.4),
        loadings=rng.normal(0, 0.5, (rows.spread[0].shape[1] + 1, 2)),
        factors=(Factor(rng.normal(size=rows.n_periods), 0.0),),
        shocks=(Shock(None, 0.3, 0.5), Shock(0, 0.1)),
    )


def entity_covariance(rows, law):
    first, second = law.pacf[0] * (1 - law.pacf[1]), law.pacf[1]
    auto = arma_acovf([1, -first, -second], [1], rows.n_periods, law.noise.variance)
    within = auto[np.abs(np.subtract.outer(rows.time, rows.time))]
    within += FIXED_SD**2 * rows.fixed @ rows.fixed.T
    if law.loadings is not None:
        within += law.features(rows) @ law.loadings @ law.loadings.T @ law.features(rows).T
    return within * np.equal.outer(rows.entity, rows.entity)


def dense_covariance(rows, labels, law):
    total = entity_covariance(rows, law) + MEAN_SD**2 * rows.z @ rows.z.T
    total += rows.x @ rows.x.T * (MEAN_SD**2 + BLOCK_SD**2 * np.equal.outer(labels, labels))
    total += MEAN_SD**2 * sum(np.equal.outer(c, c) for c in rows.effects)
    lags = np.abs(np.subtract.outer(rows.time, rows.time))
    for shock in law.shocks:
        by = np.ones(rows.nobs) if shock.term is None else rows.slopes[:, shock.term]
        total += np.outer(by, by) * shock.variance * shock.rho**lags / (1 - shock.rho**2)
    return total


@pytest.mark.parametrize(
    "options", [{}, {"common": "z"}, {"entity_effects": True, "time_effects": True}], ids=str
)
@pytest.mark.parametrize(("keep", "pacf"), [(1, (0, 0)), (1, (0.8, -0.4)), (0.7, (0.8, 0))])
def test_the_score_is_a_normal_density(options, keep, pacf):
    rows = rows_of(7, 9, keep, **options)
    law = rich_law(rows, pacf)
    partition = codes.encode(rows, (rows.entity % 2) * (rows.time > 3))
    lower = np.linalg.cholesky(dense_covariance(rows, partition.labels, law))
    whitened = linalg.solve_triangular(lower, rows.y, lower=True)
    expected = np.log(np.diag(lower)).sum() - stats.norm.logpdf(whitened).sum()
    expected -= np.log(FIXED_SD) * rows.fixed.shape[1] * rows.n_entities
    found = score(rows, partition, law).score - partition.cost - law.penalty(rows)
    assert found == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(("keep", "pacf"), [(1, (0.8, -0.4)), (0.6, (0.8, 0))])
def test_one_columns_sums_give_its_quadratic_form_and_the_determinant(keep, pacf):
    rows = rows_of(7, 9, keep)
    law = rich_law(rows, pacf)
    root = np.full(rows.nobs, law.noise.variance**-0.5)
    through, log_det = whitening.filter_of(rows, pacf, root, law.own_terms(rows))
    sums, own_log_det = whitening.sums_of_one(through, rows.y)
    covariance = entity_covariance(rows, law)
    form = rows.y @ np.linalg.solve(covariance, rows.y)
    assert sums.gram[0, 0] - np.vdot(sums.cross, sums.cross) == pytest.approx(form)
    log_det += own_log_det - 2 * np.log(root).sum()
    assert log_det == pytest.approx(np.linalg.slogdet(covariance)[1])


def test_across_gaps_each_error_is_conditioned_on_the_two_before():
    rows = rows_of(5, 12, 0.6)
    law = Law((0.7, -0.5), Noise(0.4))
    covariance, ar = (
        entity_covariance(rows, law),
        score(rows, codes.one_block(rows), law).through.ar,
    )
    for r in range(rows.nobs):
        near = np.arange(r, max(r - 3, rows.starts[rows.entity[r]] - 1), -1)
        precision = np.linalg.inv(covariance[np.ix_(near, near)])[0]
        np.testing.assert_allclose(ar[r, : len(near)], precision / precision[0] ** 0.5, atol=1e-9)


@pytest.mark.parametrize("keep", [1, 0.7])
def test_an_entitys_cost_under_each_sequence_is_its_quadratic_form(keep):
    rows = rows_of(6, 8, keep)
    law = rich_law(rows, (0.6, 0))
    by_block = block_errors(score(rows, codes.encode(rows, rows.time // 4), law), law)
    table = np.random.default_rng(0).integers(2, size=(3, 8))
    inverse = np.linalg.inv(entity_covariance(rows, law))
    for sequence, costs in zip(table, sequence_costs(by_block, table).T, strict=True):
        errors = by_block.errors[np.arange(rows.nobs), sequence[rows.time]]
        np.testing.assert_allclose(costs, np.bincount(rows.entity, errors * (inverse @ errors)) / 2)


def test_the_best_path_is_the_best_of_all_sequences():
    rows = rows_of(5, 6)
    by_block = block_errors(
        score(rows, codes.encode(rows, rows.time // 2), Law()), Law(noise=Noise(0.1))
    )
    table = np.array(list(itertools.product(range(3), repeat=6)))
    costs = sequence_costs(by_block, table) + 1.5 * np.count_nonzero(np.diff(table), axis=1)
    labels, _ = best_paths(
        rows, by_block, None, Prices(np.zeros((4, 3)), np.zeros(6), np.full(5, 1.5))
    )
    np.testing.assert_array_equal(labels.reshape(5, 6), table[costs.argmin(axis=1)])


@pytest.mark.parametrize(("length", "n_blocks"), [(1, 2), (2, 2), (3, 3), (6, 2), (6, 3), (5, 4)])
def test_the_sequence_code_is_a_code(length, n_blocks):
    table = np.array(list(itertools.product(range(n_blocks), repeat=length)))
    assert 0.4 < np.exp(-codes.sequence_codes(table, n_blocks)).sum() <= 1


@pytest.mark.parametrize(("n", "t", "keep"), [(2, 3, 1), (3, 2, 1), (3, 3, 0.8)])
def test_the_partitions_probabilities_sum_to_at_most_one(n, t, keep):
    rows, partitions = rows_of(n, t, keep, formula="y ~ 1"), [[0]]
    for _ in range(rows.nobs - 1):
        partitions = [[*p, block] for p in partitions for block in range(max(p) + 2)]
    total = sum(np.exp(-codes.encode(rows, np.array(p)).cost) for p in partitions)
    assert 0.9 < total <= 1


@pytest.mark.parametrize("span", [6, 45])
def test_iterating_on_many_period_effects_gives_least_squares(span):
    rng = np.random.default_rng(0)
    entity = np.repeat(np.arange(3000 // span), span)
    time = (np.linspace(0, 400, 3000 // span).astype(int)[:, None] + np.arange(span)).ravel()
    data = pd.DataFrame({"entity": entity, "time": time, "x": rng.normal(size=len(time))})
    data["y"] = np.sin(time) + data["x"] * (entity % 2) + rng.normal(size=len(time))
    both = model(data, entity_effects=True, time_effects=True)
    rows = prepare(both._panel.arrays, True)
    assert rows.solved[2] is not None
    fit = score(rows, codes.encode(rows, entity[rows.order] % 2), Law())
    expected = both.fit_blocks(entity % 2).ssr / rows.scale**2
    assert fit.smoothed.errors @ fit.smoothed.errors == pytest.approx(expected, abs=0.3)

from itertools import combinations, permutations

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import bigcore.formula.api as bcf
from bigcore.simulation import (
    adjusted_rand_index,
    dgp1,
    extended_rand_index,
    score,
    share_classified,
    summarize,
)


def literal_eri(first, second):
    def average(first, second):
        indices = []
        for a, b in zip(first, second, strict=True):
            pairs = list(combinations(np.flatnonzero(~np.isnan(a + b)), 2))
            if pairs:
                indices.append(np.mean([(a[i] == a[j]) == (b[i] == b[j]) for i, j in pairs]))
        return np.mean(indices)

    return (average(first, second) + average(first.T, second.T)) / 2


@pytest.mark.parametrize("gaps", [0, 0.2, 0.5])
@pytest.mark.parametrize("n_blocks", [2, 40])
def test_eri_equals_the_count_over_all_pairs(gaps, n_blocks):
    rng = np.random.default_rng(0)
    first, second = rng.integers(n_blocks, size=(2, 13, 6)).astype(float)
    first[rng.random(first.shape) < gaps] = np.nan
    second[rng.random(first.shape) < gaps / 2] = np.nan
    assert extended_rand_index(first, second) == pytest.approx(literal_eri(first, second))


def test_eri_matches_frames_by_label():
    truth = dgp1(8, 8, seed=0).pivot(index="entity", columns="time", values="block")
    assert extended_rand_index(truth, (3 - truth).iloc[:0:-1, ::-1].astype("Int64")) == 1
    with pytest.raises(ValueError, match="different labels"):
        extended_rand_index(truth, truth.rename(index=str))
    with pytest.raises(ValueError, match="Pivot long data"):
        extended_rand_index([1, 2], [1, 2])


def test_score_agrees_with_least_squares_by_hand():
    data = dgp1(12, 8, seed=4).sample(frac=1, random_state=0)
    data["guess"] = data["block"].where(data["entity"] != 7, 1)
    res = bcf.bigcore("y ~ x", data, entity="entity", time="time").fit_blocks("guess")
    ols = smf.ols("y ~ 0 + C(guess) + C(guess):x", data).fit(use_t=False)
    block = data["guess"].to_numpy() - 1
    error = ols.params.to_numpy()[2 + block] - data["beta_x"]
    bounds = ols.conf_int().to_numpy()
    covered = [
        data[column].between(*bounds[offset + block].T)
        for offset, column in [(0, "beta_Intercept"), (2, "beta_x")]
    ]
    grids = [data.pivot(index="entity", columns="time", values=c) for c in ("block", "guess")]
    assert score(res, data) == pytest.approx(
        {
            "n_blocks": 2,
            "true_blocks": 2,
            "eri": literal_eri(*(grid.to_numpy(float) for grid in grids)),
            "rmse": np.sqrt(np.mean(error**2)),
            "bias": error.mean(),
            "coverage": np.mean(covered),
            "unidentified": 0,
        }
    )


@pytest.mark.filterwarnings("ignore::bigcore.exceptions.IdentificationWarning")
def test_score_counts_cells_without_an_estimate():
    data = dgp1(8, 8, seed=0)
    guess = data["block"].where(data.index > 0, 3)
    scores = score(bcf.bigcore("y ~ x", data, entity="entity", time="time").fit_blocks(guess), data)
    assert scores["unidentified"] == 1
    assert scores["coverage"] <= 63 / 64
    assert np.isfinite(scores["rmse"])


def test_summarize_averages_over_replications():
    draws = pd.DataFrame({"replication": [0, 1], "n_blocks": [2, 3], "rmse": [0.1, 0.3]}).assign(
        design="d", fit="f", estimator="post", true_blocks=2, converged=True
    )
    row = summarize(draws.assign(eri=1, bias=0, coverage=1, unidentified=0)).iloc[0]
    found = row[["replications", "per", "rmse", "rmse_se"]].tolist()
    assert found == pytest.approx([2, 0.5, 0.2, 0.1])
    with pytest.raises(ValueError, match="output of monte_carlo"):
        summarize(draws)


@pytest.mark.parametrize("seed", range(3))
def test_ari_and_the_share_classified_equal_their_definitions(seed):
    rng = np.random.default_rng(seed)
    first = rng.integers(3, size=40)
    second = np.where(rng.random(40) < 0.6, (first + 1) % 4, rng.integers(4, size=40))
    pairs = list(combinations(range(40), 2))
    a, b = (np.array([p[i] == p[j] for i, j in pairs]) for p in (first, second))
    # The index is Cohen's kappa over the pairs.
    chance = a.mean() * b.mean() + (1 - a.mean()) * (1 - b.mean())
    kappa = (np.mean(a == b) - chance) / (1 - chance)
    assert adjusted_rand_index(first, second) == pytest.approx(kappa)
    best = max(np.mean(np.array(names)[first] == second) for names in permutations(range(4)))
    assert share_classified(first.reshape(8, 5), second.reshape(8, 5)) == pytest.approx(best)


def test_ari_matches_series_by_index_and_skips_dropped_rows():
    truth = dgp1(8, 8, seed=0)["block"]
    assert adjusted_rand_index(truth, (3 - truth).iloc[:5:-1]) == 1
    assert adjusted_rand_index([1, 1], [2, 2]) == adjusted_rand_index([1], [1]) == 1
    with pytest.raises(ValueError, match="one shape"):
        adjusted_rand_index([1, 2], [1, 2, 3])
    with pytest.raises(ValueError, match="nothing to compare"):
        share_classified([1, None], [None, 1])

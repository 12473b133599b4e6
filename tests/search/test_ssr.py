"""criterion="ssr" against trying every partition, with dense dummies for the effects."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

from bigcore.core.options import search_options
from bigcore.search.exact import breaks, least_ssr
from bigcore.simulation import dgp1
from tests.search.panels import drawn, eri, model
from tests.search.test_constraints import has_structure

pytestmark = pytest.mark.filterwarnings("ignore::bigcore.BigcoreWarning")
SETUPS = {
    "plain": {},
    "common": {"common": "z"},
    "entity": {"entity_effects": True},
    "time, weights": {"time_effects": True, "weights": "w"},
    "both, common": {"entity_effects": True, "time_effects": True, "common": "z"},
    "trends, absorb, weights": {"entity_trends": True, "absorb": "g", "weights": "w"},
}


def noise(n, t, seed=0, kept=0.9):
    """No blocks, which leaves the most local minima. x has levels by entity and by period."""
    rng = np.random.default_rng(seed)
    entity, time = np.divmod(np.arange(n * t), t)
    y, x, z = rng.normal(size=(3, n * t))
    x += 3 + rng.normal(size=n)[entity] + rng.normal(size=t)[time]
    data = pd.DataFrame({"entity": entity, "time": time, "y": y + z, "x": x, "z": z})
    data = data.assign(w=rng.uniform(0.2, 5, n * t), g=rng.integers(3, size=n * t))
    return data[rng.random(n * t) < kept].reset_index(drop=True)


def dense_ssr(data, setup, levels=True):
    def dummies(name):
        return pd.get_dummies(data[name]).to_numpy(float)

    absorbed = []
    if "entity_effects" in setup or "entity_trends" in setup:
        absorbed.append(dummies("entity"))
    if "entity_trends" in setup:
        absorbed.append(dummies("entity") * data[["time"]].to_numpy())
    absorbed += [dummies("time")] if "time_effects" in setup else []
    absorbed += [dummies("g")] if "absorb" in setup else []
    shared = absorbed + ([data[["z"]].to_numpy()] if "common" in setup else [])
    terms = [data[["x"]].to_numpy(), *([1.0] if levels or not absorbed else [])]
    root = np.sqrt(data["w"].to_numpy()) if "weights" in setup else np.ones(len(data))
    y = root * data["y"].to_numpy()

    def ssr(labels):
        inside = np.eye(labels.max() + 1)[labels]
        design = root[:, None] * np.hstack([*(inside * term for term in terms), *shared])
        return np.sum((y - design @ np.linalg.lstsq(design, y, rcond=1e-10)[0]) ** 2)

    return ssr


def partitions(data, structure, n_blocks, least=2):
    if structure == "breaks":
        dates = combinations(range(1, data["time"].max() + 1), n_blocks - 1)
        every = (np.digitize(data["time"], chosen) for chosen in dates)
    else:
        lines = data["entity" if structure == "groups" else "time"].to_numpy()
        others = product(range(n_blocks), repeat=lines.max())
        every = (np.array([0, *blocks])[lines] for blocks in others)
    return [p for p in every if np.bincount(p, minlength=n_blocks).min() >= least]


def search(data, setup, **options):
    sample = model(data, **setup)._panel.arrays
    return least_ssr(sample, search_options(criterion="ssr", **options))


@pytest.mark.parametrize("setup", SETUPS.values(), ids=SETUPS)
@pytest.mark.parametrize("structure", ["groups", "cohorts", "breaks"])
def test_no_partition_of_the_structure_fits_better(structure, setup):
    data = noise(6, 9) if structure != "cohorts" else noise(9, 6)
    ssr = dense_ssr(data, setup)
    found = search(data, setup, structure=structure, n_blocks=3)
    assert ssr(found) == pytest.approx(min(map(ssr, partitions(data, structure, 3))), rel=1e-8)


@pytest.mark.parametrize("structure", ["groups", "cohorts", "breaks"])
def test_the_same_without_levels_and_with_a_least_size(structure):
    data, setup = noise(7, 7, seed=1), SETUPS["both, common"]
    ssr = dense_ssr(data, setup, levels=False)
    options = {"n_blocks": 3, "min_block_size": 12, "block_levels": False}
    found = search(data, setup, structure=structure, **options)
    assert np.bincount(found).min() >= 12
    assert ssr(found) == pytest.approx(min(map(ssr, partitions(data, structure, 3, 12))), rel=1e-8)


def test_breaks_too_many_to_list_are_still_found(monkeypatch):
    data, setup = noise(5, 14, seed=2), SETUPS["both, common"]
    ssr = dense_ssr(data, setup)
    monkeypatch.setattr(breaks, "BUDGET", 0)
    found = search(data, setup, structure="breaks", n_blocks=4)
    assert ssr(found) == pytest.approx(min(map(ssr, partitions(data, "breaks", 4))), rel=1e-8)


@pytest.mark.parametrize("name", ["plain", "entity", "time, weights"])
def test_blocks_beat_every_narrower_structure_and_all_spells_of_three(name):
    data, setup = noise(4, 7, seed=3, kept=1), SETUPS[name]
    ssr = dense_ssr(data, setup)
    paths = [(np.arange(7) >= date) ^ first for date in (3, 4, 7) for first in (False, True)]
    rivals = [np.concatenate(chosen).astype(int) for chosen in product(paths, repeat=4)]
    rivals += partitions(data, "cohorts", 2)
    found = search(data, setup, n_blocks=2)
    assert ssr(found) <= min(map(ssr, rivals)) + 1e-8
    assert found.max() == 1


def test_blocks_follow_real_episodes_and_do_not_sort_the_errors():
    data = drawn(lambda i, t: (i < 8) & (t >= 3 + i // 2) & (t < 12), 16, 16, [[0, 1], [4, 3]])
    assert eri(model(data).fit(criterion="ssr", n_blocks=2), data) > 0.98
    # Sorting normal errors by their sign would leave 36% of the sum of squares.
    fitted = model(noise(12, 12, kept=1), common="z")
    assert fitted.fit(criterion="ssr", n_blocks=2).ssr > 0.6 * fitted.fit(n_blocks=1).ssr


def test_row_order_and_names_do_not_matter():
    data, setup = noise(9, 8, seed=5), SETUPS["trends, absorb, weights"]
    names = np.random.default_rng(0).permutation(9)
    other = data.assign(entity=names[data["entity"]], g=-data["g"]).sample(frac=1, random_state=0)
    first, second = (search(frame, setup, n_blocks=2) for frame in (data, other))
    np.testing.assert_array_equal(first[other.index], second)


@pytest.mark.parametrize("structure", ["groups", "cohorts", "breaks"])
def test_a_fit_has_the_structure_and_beats_the_default(structure):
    fitted = model(dgp1(10, 10, seed=6).sample(frac=0.9, random_state=0), entity_effects=True)
    res = fitted.fit(criterion="ssr", n_blocks=3, structure=structure)
    assert res.n_blocks == res.penalized.n_blocks == 3
    assert res.block_sizes.is_monotonic_decreasing
    assert has_structure(res.blocks, structure)
    assert res.ssr <= fitted.fit(n_blocks=3, structure=structure).ssr + 1e-9


def test_levels_alone_date_a_shift():
    data = drawn(lambda i, t: (i < 4) & (t >= 5), 10, 10, [[0, 0], [8, 0]])
    fitted = model(data, "y ~ 1", entity_effects=True, time_effects=True)
    found = least_ssr(fitted._panel.arrays, search_options(criterion="ssr", n_blocks=2))
    ssr = dense_ssr(data.assign(x=0.0), {"entity_effects": True, "time_effects": True})
    assert ssr(found) <= ssr(data["block"].to_numpy() - 1) + 1e-8
    # Effects absorb a level for whole entities or periods, so only the pattern is determined.
    assert ssr(found) < 0.5 * ssr(np.zeros(len(data), int))


@pytest.mark.parametrize("structure", ["groups", "cohorts", "breaks"])
def test_a_size_that_cannot_be_met_is_refused(structure):
    with pytest.raises(ValueError, match="n_blocks=3 cannot be met with blocks of at least 8"):
        search(noise(5, 5, kept=1), {}, structure=structure, n_blocks=3, min_block_size=8)


def test_instruments_are_refused_with_the_reason():
    with pytest.raises(ValueError, match="false blocks wherever the endogeneity differs"):
        model(noise(6, 6), "y ~ [x ~ z]").fit(criterion="ssr", n_blocks=2)

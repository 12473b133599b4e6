import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array

from bigcore.report.describe import BlockDescription
from bigcore.report.groups import entity_groups


def test_groups_spells_and_breaks_in_the_users_labels(known):
    rows = [[1, 1, 1, 1, 1]] * 3 + [[1, 2, 2, 2, 1], [1, 2, np.nan, 2, np.nan]]
    names = ["AUT", "BEL", "CAN", "<DNK>", "ESP"]
    years = pd.date_range("2001", periods=5, freq="YS")
    found = known(pd.DataFrame(rows, index=names, columns=years)).describe_blocks()
    assert found.groups.to_dict() == dict(zip(names, [1, 1, 1, 2, 2], strict=True))
    assert found.spells.to_numpy().tolist() == [
        [1, 1, years[0], years[4], 5],
        [2, 1, years[0], years[0], 1],
        [2, 2, years[1], years[3], 3],
        [2, 1, years[4], years[4], 1],
    ]
    assert found.breaks.to_numpy().tolist() == [[2, years[1], 1, 2], [2, years[4], 2, 1]]
    own = found.to_frame().query("entity == 'ESP'")
    assert own[["block", "end", "n_periods"]].to_numpy().tolist() == [
        [1, years[0], 1],
        [2, years[3], 2],
    ]
    assert "2002-01-01 to 2004-01-01: block 2" in repr(found)
    assert "AUT, BEL, CAN" in repr(found)
    assert "&lt;DNK&gt;" in found._repr_html_()


def test_entities_that_never_overlap_do_not_invent_a_break():
    group, _ = entity_groups(csr_array([[1, 1, 0, 0], [0, 0, 2, 2]]))
    assert group[0] != group[1]
    group, _ = entity_groups(csr_array([[1, 1, 0, 0], [0, 0, 1, 1]]))
    assert group[0] == group[1]


@pytest.mark.parametrize("n_patterns", [1, 3, 2000])
def test_every_member_agrees_with_its_group(n_patterns):
    rng = np.random.default_rng(0)
    grid = rng.integers(1, 4, (n_patterns, 20))[rng.integers(n_patterns, size=2000)]
    grid[rng.random(grid.shape) < 0.3] = 0
    group, patterns = entity_groups(csr_array(grid))
    patterns = patterns.toarray()
    assert ((patterns[group] == grid) | (grid == 0)).all()
    assert (np.diff(np.bincount(group)) <= 0).all()
    assert n_patterns > 3 or len(patterns) == n_patterns


def test_a_huge_panel_prints_briefly_and_loses_nothing():
    blocks = pd.DataFrame(np.random.default_rng(0).integers(1, 3, (50_000, 20)))
    found = BlockDescription(csr_array(blocks.to_numpy()), blocks.index, blocks.columns, "")
    assert len(repr(found).splitlines()) < 500 and "Not shown" in repr(found)
    assert found.groups.max() == len(blocks.drop_duplicates())
    spells = found.to_frame()
    assert (spells["block"].repeat(spells["n_periods"]) == blocks.to_numpy().ravel()).all()

"""Values given later, such as clusters and known blocks, reach the right rows."""

import numpy as np
import pandas as pd
import pytest

from bigcore.exceptions import PanelDataError


@pytest.fixture
def gappy(data):
    return data.assign(y=data.y.mask(data.index % 7 == 0)).sample(frac=1, random_state=0)


def test_column(gappy, build):
    panel = build(gappy.set_index("k"))
    np.testing.assert_array_equal(panel.column("g"), gappy.dropna().g)
    np.testing.assert_array_equal(panel.column("k"), gappy.dropna().k)
    with pytest.raises(PanelDataError, match="Did you mean 'flag'"):
        panel.column("flags")


def test_align(gappy, build):
    chosen = gappy[gappy.year > 2002]
    panel, used = build(gappy, subset=chosen.index), chosen.dropna()
    for frame in (gappy, chosen, used):
        for values in (frame.k, frame.k.sort_index(), frame.k.to_numpy(), list(frame.k)):
            np.testing.assert_array_equal(panel.align(values, "groups"), used.k)


def test_align_on_a_repeated_index_goes_by_position(gappy, build):
    repeated = gappy.set_axis(np.arange(len(gappy)) % 5)
    for values in (repeated.k, pd.Series(gappy.k.to_numpy())):
        np.testing.assert_array_equal(build(repeated).align(values, "groups"), gappy.dropna().k)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (lambda d: [1, 2], r"groups has 2 values.*132 rows \(113 of them used\)"),
        (lambda d: d.k.drop(13), "groups cannot be matched.*lacks the label 13"),
        (lambda d: d.k.mask(d.index == 13), r"groups is missing in 1 row.*\(2, 2003\)"),
        (lambda d: np.ones((132, 2)), "one value per row"),
    ],
)
def test_align_errors(values, message, gappy, build):
    with pytest.raises(PanelDataError, match=message):
        build(gappy).align(values(gappy), "groups")


def test_every_form_of_a_partition(gappy, build):
    gappy["block"] = np.where(gappy.firm > 3, "big", np.where(gappy.year > 2003, "mid", "a"))
    expected = gappy.dropna().block.map({"big": 0, "mid": 1, "a": 2})
    table = gappy.pivot(index="firm", columns="year", values="block")
    panel = build(gappy)
    for blocks in ("block", gappy.block, list(gappy.block), table.iloc[::-1, ::-1], table.values):
        np.testing.assert_array_equal(panel.known_partition(blocks), expected)
    with pytest.raises(PanelDataError, match="0 rows for 4"):
        panel.known_partition(table.drop(4))
    with pytest.raises(PanelDataError, match="0 rows for 1"):
        panel.known_partition(table.T)


def test_ties_depend_on_neither_row_order_nor_labels(data, build):
    for seed, names in enumerate((["a", "b"], ["b", "a"])):
        mixed = data.sample(frac=1, random_state=seed)
        codes = build(mixed).known_partition(np.where(mixed.firm > 6, *names))
        np.testing.assert_array_equal(codes, mixed.firm > 6)

import io
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgba
from scipy import stats

import bigcore
import bigcore.formula.api as bcf
from bigcore.report.text import escape_plot
from bigcore.simulation import dgp1


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def gappy(known):
    rows = [[1, 1, 2, 2], [1, 1, 1, 1], [1, np.nan, 2, 2], [1, 1, 1, 1]]
    blocks = pd.DataFrame(rows, index=["$a^$", "b", "c", "d"], columns=range(1990, 1994))
    return known(blocks, ["Intercept", r"$\bad$"])


def texts(labels):
    return [label.get_text().replace(r"\$", "$") for label in labels]


def test_the_map_shows_each_cell_under_its_own_labels(gappy):
    ax = gappy.plot_blocks().axes[0]
    names = texts(ax.get_yticklabels())
    assert names == ["b", "d", "$a^$", "c"]
    assert texts(ax.get_xticklabels()) == ["1990", "1991", "1992", "1993"]
    image, blocks = ax.images[0].get_array(), gappy.blocks.loc[names].to_numpy()
    legend = ax.get_legend()
    assert texts(legend.texts) == ["Block 1 (n = 11)", "Block 2 (n = 4)", "No observation"]
    for block in (1, 2):
        assert (image[blocks == block] == legend.legend_handles[block - 1].get_facecolor()).all()
    assert (image[np.isnan(blocks), 3] == 0).all()


def test_the_map_by_coefficient_matches_its_colour_bar(gappy):
    ax, bar = gappy.plot_blocks(term=r"$\bad$").axes
    low, high = bar.get_ylim()
    expected = plt.get_cmap("viridis")((gappy.block_params.iloc[:, 1] - low) / (high - low))
    np.testing.assert_allclose(ax.images[0].get_array()[2, 1:3], expected)


def test_unstable_cells_fade(gappy):
    shares = gappy.blocks * 0 + 1
    shares.loc["b", 1991] = 0.4
    image = gappy.plot_blocks(stability=shares.iloc[::-1]).axes[0].images[0].get_array()
    assert (image[0, 1, :3] > image[0, 0, :3]).all() and (image[0, 2] == image[0, 0]).all()
    with pytest.raises(ValueError, match="every observed cell"):
        gappy.plot_blocks(stability=shares.iloc[1:])


def test_a_large_map_keeps_its_shares_and_few_labels(known):
    blocks = np.repeat(1 + (np.arange(20_000) % 100 == 0), 3).reshape(-1, 3)
    ax = known(blocks).plot_blocks().axes[0]
    second = (ax.images[0].get_array() == to_rgba("#E69F00")).all(axis=2)
    assert second.mean() == pytest.approx(0.01) and len(ax.get_yticks()) < 40


def test_dollar_signs_are_not_read_as_math():
    name = r"$\bad$"
    data = dgp1(12, 8, sigma2=0.25, seed=0)
    ids = {
        axis: data[axis].map((name + "{}").format).rename(name + axis)
        for axis in ("entity", "time")
    }
    ids["time"] = ids["time"].astype(pd.CategoricalDtype(ids["time"].unique(), ordered=True))
    exog = pd.DataFrame({"one": 1.0, name: data["x"]})
    model = bigcore.BIGCORE(data["y"].rename(f"{name}y"), exog, **ids)
    res = model.fit(by_term=True)
    for figure in [
        *(res.plot_blocks(term=name), res.plot_coefficients()),
        res.conf_region(np.eye(len(res.params))[:2]).plot(),
        *(res.plot_evidence(), res.plot_splits(), res.plot_over_time()),
        model.fit_blocks(res.labels).plot_blocks(term=name),
        model.fit_mean_group().plot(),
    ]:
        with plt.rc_context({"svg.fonttype": "none"}):
            pickle.loads(pickle.dumps(figure)).savefig(buffer := io.StringIO(), format="svg")
        assert name in buffer.getvalue()


def test_wrapping_never_parts_a_dollar_sign_from_its_escape():
    assert escape_plot("$" * 5, wrap=3).split() == [r"\$" * 3, r"\$" * 2]


def test_coefficient_intervals(paper):
    ax = paper.plot_coefficients(alpha=0.1, terms="x").axes[0]
    drawn = [lines.get_segments()[0][:, 0] for lines in ax.collections]
    half = np.outer(paper.block_bse["x"], stats.norm.ppf([0.05, 0.95]))
    np.testing.assert_allclose(drawn, paper.block_params[["x"]].to_numpy() + half)


def test_plots_use_the_axes_they_are_given(paper):
    figure, axes = plt.subplots(1, 5)
    assert paper.plot_blocks(ax=axes[0]) is paper.plot_path(ax=axes[1]) is figure
    assert paper.plot_coefficients(ax=axes[2]) is paper.plot_coefficients(ax=axes[3:]) is figure
    assert [len(ax.collections) for ax in axes[2:]] == [4, 2, 2]
    assert len(plt.get_fignums()) == 1


def test_a_grid_is_a_surface_with_the_minimum_boxed(paper):
    ax = paper.plot_path().axes[0]
    surface = ax.images[0].get_array()
    x, y = ax.patches[0].get_center()
    assert surface.shape == (3, 4) and surface[round(y), round(x)] == pytest.approx(surface.min())
    assert sorted(int(t.strip("*")) for t in texts(ax.texts)) == sorted(paper.path["n_blocks"])


@pytest.mark.filterwarnings("ignore::bigcore.exceptions.GridEdgeWarning")
@pytest.mark.parametrize("options", [{}, {"method": "paper", "structure": "cohorts"}])
def test_a_sequence_is_two_curves(model, options):
    res = model.fit(**options)
    criterion, counts = (ax.lines[0] for ax in res.plot_path().axes)
    path = res.path.sort_values("gamma")
    np.testing.assert_array_equal(criterion.get_xdata(), path["gamma"])
    np.testing.assert_array_equal(counts.get_ydata(), path["n_blocks"])


def test_the_ellipse_is_where_the_wald_test_has_p_equal_alpha(paper):
    restrictions = np.eye(4)[2:] * [[1e6], [1]]
    outline = paper.conf_region(restrictions, alpha=0.1).plot().axes[0].lines[0].get_xydata()
    for point in outline[::45]:
        assert paper.wald_test((restrictions, point)).pvalue == pytest.approx(0.1)


def test_bad_requests_are_explained_and_leave_no_figure(paper, gappy):
    for call, message in [
        (lambda: paper.plot_blocks(term="intercept"), "Did you mean 'Intercept'"),
        (lambda: paper.plot_coefficients(alpha=95), "between 0 and 1"),
        (gappy.plot_path, "no path"),
        (paper.conf_region(np.eye(4)).plot, "two dimensions"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    assert not plt.get_fignums()


def test_a_notebook_shows_each_plot_once(gappy, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    nbclient = pytest.importorskip("nbclient")
    nbformat = pytest.importorskip("nbformat")
    gappy.save(tmp_path / "fit")
    cells = [
        f"import bigcore; res = bigcore.load({str(tmp_path / 'fit')!r})\nres.plot_blocks()",
        "res.plot_coefficients();",
        "figure = res.plot_blocks()",
        "import matplotlib.pyplot as plt\nres.plot_blocks(ax=plt.subplots()[1])",
    ]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(c) for c in cells])
    nbclient.NotebookClient(notebook).execute()
    shown = [sum("image/png" in o.get("data", {}) for o in cell.outputs) for cell in notebook.cells]
    assert shown == [1, 1, 1, 1]


@pytest.mark.parametrize("layout", [None, "constrained", "tight", "afterwards"])
def test_legends_stay_clear_of_other_subplots(known, layout):
    res = known(np.arange(24).repeat(6).reshape(24, 6) // 4)
    figure, axes = plt.subplots(
        2, 2, figsize=(6.7, 7), layout=None if layout == "afterwards" else layout
    )
    for ax in axes.flat:
        res.plot_blocks(ax=ax)
    if layout == "afterwards":
        figure.tight_layout()
    figure.canvas.draw()
    legends = [ax.get_legend().get_window_extent() for ax in axes.flat]
    others = [box for ax in axes.flat for box in (ax.bbox, ax.xaxis.get_tightbbox())]
    for legend in legends:
        assert legend.count_overlaps([*legends, *others]) == 1
        assert figure.bbox.contains(*legend.min) and figure.bbox.contains(*legend.max)


def test_paths_over_time_are_the_grouped_time_effects(data):
    model = bcf.bigcore("y ~ 0 + C(time)", data, entity="entity", time="time", common="x")
    res = model.fit_blocks(data["entity"] > 4)
    lines = res.plot_over_time().axes[0].lines
    np.testing.assert_allclose([line.get_ydata() for line in lines], res.block_params)
    assert [line.get_label() for line in lines] == ["Block 1 (8 entities)", "Block 2 (4 entities)"]
    whole = res.plot_over_time(common=True).axes[0].lines[1].get_ydata()
    np.testing.assert_allclose(whole, data[data["entity"] <= 4].groupby("time")["y"].mean())


def test_entities_that_change_block_are_followed_as_groups(known):
    res = known([[1, 1, 1, 1]] * 6 + [[1, 2, 2, 2]] * 3)
    labels = [line.get_label() for line in res.plot_over_time().axes[0].lines]
    assert labels == ["Group 1 (6 entities)", "Group 2 (3 entities)"]
    assert np.isnan(res.plot_over_time(by="block").axes[0].lines[1].get_ydata()[0])
    with pytest.raises(ValueError, match="by must be"):
        res.plot_over_time(by="entity")


def test_the_path_says_when_it_did_not_decide(model, paper):
    assert "did not decide" in model.fit().plot_path().axes[0].get_xlabel()
    assert "did not decide" not in paper.plot_path().axes[0].get_xlabel()


def test_paths_are_drawn_at_their_places_in_time(known):
    blocks = pd.DataFrame([[1, 1, 2, 2]] * 6, columns=[1990, 1995, 2010, 2015])
    ax = known(blocks).plot_over_time().axes[0]
    assert list(ax.lines[0].get_xdata()) == list(ax.get_xticks()) == [0, 1, 4, 5]
    assert [tick.get_text() for tick in ax.get_xticklabels()] == list(map(str, blocks.columns))

import re
import subprocess
import sys

import pytest
import statsmodels.formula.api as smf
from statsmodels.iolib.summary2 import summary_col

import bigcore
import bigcore.formula.api as bcf

FIT = """
import sys
import bigcore.formula.api as bcf
from bigcore.simulation import dgp2
data = dgp2(10, 6, seed=0).rename(columns={"entity": "firm"})
model = bcf.bigcore("y ~ x", data, entity="firm", time="time", entity_effects=True)
res = model.fit_blocks("block")
assert not [f for f in sys.meta_path if type(f).__module__.startswith("bigcore")]
"""
IMPORT = "from stargazer.stargazer import Stargazer\nfrom maketables import ETable\n"
UNUSED = "assert not {'stargazer', 'maketables', 'statsmodels', 'matplotlib'} & set(sys.modules)\n"
CHECK = """
assert f"({res.bse['block2:x']:.3f})" in Stargazer([res]).render_latex()
latex = ETable([res]).make(type="tex")
assert f"{res.params['block1:x']:.3f}" in latex and "firm & x" in latex
"""


@pytest.mark.parametrize("script", [FIT + UNUSED + IMPORT, IMPORT + FIT], ids=["after", "before"])
def test_both_packages_work_whenever_they_are_imported(script):
    pytest.importorskip("stargazer")
    pytest.importorskip("maketables")
    done = subprocess.run([sys.executable, "-c", script + CHECK], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_beside_ols_in_stargazer_and_summary_col(model, data):
    stargazer = pytest.importorskip("stargazer.stargazer")
    res = model.fit_blocks("block")
    fits = [smf.ols("y ~ x", data).fit(), res]
    assert f"{res.params['block1:x']:.3f}<sup>***" in stargazer.Stargazer(fits).render_html()
    assert f"({res.bse['block2:x']:.4f})" in summary_col(fits).as_text()


def test_neither_package_stars_blocks_that_are_not_distinct(model, approximate, paper):
    stargazer = pytest.importorskip("stargazer.stargazer")
    maketables = pytest.importorskip("maketables")
    for res, due in [(model.fit_blocks("block"), True), (approximate, False), (paper, False)]:
        texts = [
            stargazer.Stargazer([res]).render_html(),
            maketables.ETable([res], coef_fmt="b:.3f* \n (se:.3f)").df.to_string(),
        ]
        assert all(f"{res.params['block1:x']:.3f}" in text for text in texts)
        assert {bool(re.search(r"\d(<sup>)?\*", text)) for text in texts} == {due}


def test_stargazer_gives_no_stars_to_a_missing_error(data):
    stargazer = pytest.importorskip("stargazer.stargazer")
    model = bcf.bigcore("y ~ x", data, entity="entity", time="time")
    with pytest.warns(bigcore.BigcoreWarning):
        res = model.fit_blocks(data["entity"] == 1, cov_type="cluster")
    assert res.pvalues.isna()["block2:x"]
    assert f"{res.params['block2:x']:.3f}<sup></sup>" in stargazer.Stargazer([res]).render_html()


def test_a_mean_group_goes_into_stargazer(model):
    stargazer = pytest.importorskip("stargazer.stargazer")
    res = model.fit_mean_group()
    assert f"({res.bse['x']:.3f})" in stargazer.Stargazer([res]).render_latex()


def test_maketables_still_reads_other_models_as_their_own(data):
    maketables = pytest.importorskip("maketables")
    model = bcf.bigcore("y ~ x", data, entity="entity", time="time", entity_effects=True)
    ols = smf.ols("y ~ x", data).fit()
    latex = maketables.ETable([model.fit_blocks("block"), ols]).make(type="tex")
    assert f"{ols.params['x']:.3f}" in latex
    assert "entity & x & -" in latex

import subprocess
import sys

import pytest
import statsmodels.formula.api as smf
from statsmodels.iolib.summary2 import summary_col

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


def test_beside_ols_in_stargazer_and_summary_col(paper, data):
    stargazer = pytest.importorskip("stargazer.stargazer")
    fits = [smf.ols("y ~ x", data).fit(), paper]
    assert f"{paper.params['block1:x']:.3f}<sup>***" in stargazer.Stargazer(fits).render_html()
    assert f"({paper.bse['block2:x']:.4f})" in summary_col(fits).as_text()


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

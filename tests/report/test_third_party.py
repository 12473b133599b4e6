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
res = bcf.bigcore("y ~ x", dgp2(10, 6, seed=0), entity="entity", time="time").fit()
"""
IMPORT = "from stargazer.stargazer import Stargazer\n"
UNUSED = "assert not {'stargazer', 'maketables', 'statsmodels', 'matplotlib'} & set(sys.modules)\n"
CHECK = "assert f\"({res.bse['block2:x']:.3f})\" in Stargazer([res]).render_latex()"


@pytest.mark.parametrize("script", [FIT + UNUSED + IMPORT, IMPORT + FIT], ids=["after", "before"])
def test_stargazer_works_whenever_it_is_imported(script):
    pytest.importorskip("stargazer")
    done = subprocess.run([sys.executable, "-c", script + CHECK], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_beside_ols_in_stargazer_and_summary_col(paper, data):
    stargazer = pytest.importorskip("stargazer.stargazer")
    fits = [smf.ols("y ~ x", data).fit(), paper]
    assert f"{paper.params['block1:x']:.3f}<sup>***" in stargazer.Stargazer(fits).render_html()
    assert f"({paper.bse['block2:x']:.4f})" in summary_col(fits).as_text()


def test_maketables_shows_estimates_and_fixed_effects(data):
    maketables = pytest.importorskip("maketables")
    model = bcf.bigcore("y ~ x", data, entity="entity", time="time", entity_effects=True)
    res = model.fit_blocks("block")
    latex = maketables.ETable([res]).make(type="tex")
    assert f"{res.params['block1:x']:.3f}" in latex
    assert "entity & x" in latex

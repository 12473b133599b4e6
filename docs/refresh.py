"""Rewrite the manual's generated files: the stored study's tables, and the figures."""

import runpy
from pathlib import Path

import bigcore
import bigcore.formula.api as bcf
from bigcore.simulation.tables import format_study

HERE = Path(__file__).parent
HEADING = """# The paper's Monte Carlo tables

This is the stored run, as `python -m bigcore montecarlo --stored --markdown` prints it.
[Accuracy](accuracy.md) sums it up, and [Simulation](simulation.md) defines the measures.
"""


def study_page() -> str:
    return f"{HEADING}\n{format_study(bigcore.simulation.load_study(), markdown=True)}\n"


def draw_paths() -> None:
    """The recipe's figure, from the page's own code."""
    found: dict = {}
    exec(next(runpy.run_path(str(HERE / "run.py"))["runnable"](HERE / "recipes.md")), found)
    found["res"].plot_over_time().savefig(HERE / "paths.png", dpi=90, metadata={"Software": None})


if __name__ == "__main__":
    (HERE / "study.md").write_text(study_page(), encoding="utf-8")
    data = bigcore.datasets.load_currencies().query("regime != 'float'")
    res = bcf.bigcore("ret ~ eur + jpy + gbp", data, entity="currency", time="date").fit()
    res.plot_blocks().savefig(HERE / "blocks.png", dpi=90, metadata={"Software": None})
    draw_paths()

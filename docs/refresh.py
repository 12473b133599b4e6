"""Rewrite the manual's generated files: the stored study's tables, and the figures."""

import runpy
from pathlib import Path

import pandas as pd

import bigcore
import bigcore.formula.api as bcf
from bigcore.simulation.study import CELL, ERRORS

HERE = Path(__file__).parent
PAGE = """# The paper's Monte Carlo tables

Wang, Yan, Ren and Xiao (arXiv 2110.10480) fit two designs at seven sizes, under four error laws: a
variance of `sigma2`, or of `tau`²(0.05 + 0.05x²). bigcore ships one run of them all.
[Accuracy](accuracy.md) discusses it, and [Simulation](simulation.md#a-study) defines the measures.

Each figure is a mean over the sizes, with the published one in brackets. SCAD is `method="paper"`
on the grid 0.1, 0.2, ..., 1.5; MCP's figures are [in the full tables](#every-cell). Default is
`fit()` with no arguments. The oracle is told the true blocks, on SCAD's draws.

## RMSE of the slope

A + leaves out cells in blocks too small to identify a slope.

{rmse}

## Share of draws with the true number of blocks

{per}

## Extended Rand index

{eri}

## Coverage of 95% intervals

{coverage}

## Every cell

```python
from bigcore import simulation as sim

keys = ["dgp", "n_entities", "n_periods", "errors", "fit", "estimator"]
cells = sim.load_study().merge(sim.load_published(), "left", keys, suffixes=("", "_published"))
```

```console
python -m bigcore montecarlo --stored                          # the six tables, by size
python -m bigcore montecarlo --sizes 20x20 --replications 2    # a quick run of your own
python -m bigcore montecarlo --checkpoint study.jsonl --output study.csv    # all 9,120 fits
```

A full run has 100 replications a cell, but 20 for the paper's method beyond 20 × 20. The stored
run has {replications} for the default. `--methods paper` and `--methods default` can run apart
into the same files.

Some published figures appear to be misprints, and are used as printed. At 20 × 20 with τ = 2 the
SCAD and oracle RMSEs are the same for both designs, and DGP1's ERI is the same at 40 × 60 and 60 ×
60.
"""
ROWS = {
    "SCAD": ("scad", "penalized"),
    "Default": ("default", "post"),
    "Post-SCAD": ("scad", "post"),
    "Oracle": ("scad", "oracle"),
}


def table(cells: pd.DataFrame, measure: str, digits: int, labels: list[str]) -> str:
    def figure(own: pd.DataFrame) -> str:
        text = f"{own[measure].mean():.{digits}f}"
        text += "+" * bool(measure == "rmse" and own["unidentified"].any())
        published = own.get(f"{measure}_published", pd.Series()).mean()
        return text if pd.isna(published) else f"{text} [{published:.{digits}f}]"

    rows = [["", *ERRORS], ["---"] * (1 + len(ERRORS))]
    by_law = cells.groupby(["dgp", "fit", "estimator", "errors"])
    for dgp in (1, 2):
        for label in labels:
            figures = [figure(by_law.get_group((dgp, *ROWS[label], law))) for law in ERRORS]
            rows.append([f"DGP{dgp}, {label}", *figures])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def study_page() -> str:
    stored, published = bigcore.simulation.load_study(), bigcore.simulation.load_published()
    cells = stored.merge(
        published, "left", [*CELL, "fit", "estimator"], suffixes=("", "_published")
    )
    searches = ["SCAD", "Default"]
    return PAGE.format(
        rmse=table(cells, "rmse", 3, ["SCAD", "Post-SCAD", "Default", "Oracle"]),
        per=table(cells, "per", 2, searches),
        eri=table(cells, "eri", 4, searches),
        coverage=table(cells, "coverage", 3, ["Post-SCAD", "Default", "Oracle"]),
        replications=stored.query("fit == 'default'")["replications"].min(),
    )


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

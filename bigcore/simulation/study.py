"""The paper's Monte Carlo study: its cells, its published figures and our stored run."""

import os
from collections.abc import Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from bigcore.simulation.designs import dgp1, dgp2
from bigcore.simulation.measures import summarize
from bigcore.simulation.runner import run

SIZES = ((20, 20), (20, 40), (40, 20), (40, 40), (40, 60), (60, 40), (60, 60))
ERRORS = {
    "sigma2=0.5": {"sigma2": 0.5},
    "sigma2=1": {"sigma2": 1.0},
    "tau=1": {"tau": 1.0},
    "tau=2": {"tau": 2.0},
}
_GRID = [step / 10 for step in range(1, 16)]
FITS: dict[str, dict[str, Any]] = {
    "scad": {"method": "paper", "penalty": "scad", "lambdas": _GRID, "gammas": _GRID},
    "mcp": {"method": "paper", "penalty": "mcp", "lambdas": _GRID, "gammas": _GRID},
    "default": {},
}
CELL = ["dgp", "n_entities", "n_periods", "errors"]
SEED = 2110
_HERE = Path(__file__).parent


def load_published() -> pd.DataFrame:
    """The figures in the paper's six Monte Carlo tables, each from 100 replications.

    Returns
    -------
    pandas.DataFrame
        A row per ``dgp``, ``n_entities``, ``n_periods``, ``errors``, ``fit`` ("scad" or "mcp")
        and ``estimator``, with ``per``, ``eri`` and the slope's ``rmse`` and ``bias``. The
        rows match those of `load_study`, so the oracle appears under both fits.

    References
    ----------
    Wang, Yan, Ren and Xiao (2021), arXiv 2110.10480, section 6. The figures are theirs.

    Examples
    --------
    >>> load_published().set_index(["dgp", "fit", "estimator"]).shape
    (336, 7)
    """
    return pd.read_csv(_HERE / "published.csv")


def load_study() -> pd.DataFrame:
    """Our stored run of the paper's study, as ``python -m bigcore montecarlo`` writes it.

    Returns
    -------
    pandas.DataFrame
        A row per ``dgp``, ``n_entities``, ``n_periods``, ``errors``, ``fit`` ("scad" and "mcp"
        under ``method="paper"``, and "default") and ``estimator``, with the ``seed`` and the
        columns of `summarize`, ``replications`` among them.

    Examples
    --------
    >>> sorted(set(load_study()["fit"]))
    ['default', 'mcp', 'scad']
    """
    return pd.read_csv(_HERE / "study.csv")


def run_study(
    *,
    fits: Sequence[str] = tuple(FITS),
    sizes: Sequence[tuple[int, int]] = SIZES,
    replications: int | None = None,
    seed: int = SEED,
    **how: Any,
) -> pd.DataFrame:
    """Run the study and summarize it. ``how`` goes to `bigcore.simulation.runner.run`."""
    cells, designs, plan = {}, {}, {}
    for (number, draw), size, errors in product([(1, dgp1), (2, dgp2)], sizes, ERRORS):
        name = f"DGP{number} {size[0]}x{size[1]} {errors}"
        cells[name] = (number, *size, errors)
        designs[name] = partial(draw, *size, **ERRORS[errors])
        for fit in fits:
            # The paper's 225-point grid is slow beyond the smallest size.
            usual = 100 if fit == "default" or size == (20, 20) else 20
            plan[name, fit] = replications or usual
    draws = run(designs, FITS, plan, seed=seed, penalized=False, **how)
    if draws.empty:
        raise ValueError("The checkpoint holds no finished fit for these methods and sizes.")
    table = summarize(draws)
    labels = pd.DataFrame([cells[name] for name in table.pop("design")], columns=CELL)
    return pd.concat([labels, table], axis=1).assign(seed=seed)


def read_study(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a file that `save_study` wrote."""
    try:
        table = pd.read_csv(path)
    except ValueError:
        table = pd.DataFrame()
    if not {*CELL, "fit", "estimator", "replications"} <= set(table):
        raise ValueError(f"{path} exists and is not a Monte Carlo summary. Name another file.")
    return table


def save_study(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a summary. Cells and fits that the file has and ``table`` lacks are kept."""
    path = Path(path)
    keys = [*CELL, "fit", "estimator"]
    if path.exists():
        # A fit is replaced whole, or an estimator that it no longer has would linger.
        old, fit = read_study(path), keys[:-1]
        table = pd.concat([old[~old.set_index(fit).index.isin(table.set_index(fit).index)], table])
    draft = path.with_name(f"{path.name}.{os.getpid()}.partial")
    table.sort_values(keys).to_csv(draft, index=False, float_format="%.6g", lineterminator="\n")
    draft.replace(path)

"""The table of tests on what the blocks leave, with each null in words."""

import textwrap
from typing import Any

import pandas as pd

from bigcore._util.runtime import single_blas_thread
from bigcore.inference.dependence import dependence_tests
from bigcore.inference.pooling import Outcome, pooling_tests

_ACROSS = "It assumes errors that are independent over time."
# Each test's null, and what else it takes for granted.
_WORDS = {
    "slope_homogeneity": (
        "{} have the same slopes",
        "It allows each entity its own level and error variance, but persistent errors make it "
        "reject too often.",
    ),
    "poolability": (
        "{} have the same coefficients",
        "It assumes independent errors with one variance, so it also rejects when entities only "
        "differ in noise, or errors persist.",
    ),
    "cd": ("errors are uncorrelated across entities, on average", _ACROSS),
    "lm": ("errors are uncorrelated in every pair of entities", _ACROSS),
    "serial_correlation": (
        "errors are uncorrelated from one period to the next",
        "It assumes independent entities, and no lagged outcome among the terms.",
    ),
}
_DEGREES = (
    "{}, yet a test rejects equal coefficients. Both can hold: entities can differ by degrees "
    "without forming {}blocks. See fit_mean_group() and fit_random_coefficients()."
)


class Diagnostics(pd.DataFrame):
    """A frame that prints its words in full. Whatever is made from it is a plain one."""

    def __repr__(self) -> str:
        if not {"statistic", "pvalue", "distribution", "null", "note"} <= set(self.columns):
            return super().__repr__()
        numbers = self[["statistic", "pvalue", "distribution"]]
        lines = [numbers.to_string(float_format="{:.4g}".format), ""]
        for name, null, note in self[["null", "note"]].itertuples():
            lines += textwrap.wrap(f"{name}. H0: {null}. {note}", 88, subsequent_indent="    ")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        with pd.option_context("display.max_colwidth", None):
            return str(self.to_html(float_format="{:.4g}".format))


def diagnostics_table(res: Any) -> pd.DataFrame:
    estimate = res._fit.estimate
    y = estimate.design.panel.y
    if estimate.df_resid <= 0 or estimate.resid @ estimate.resid <= 1e-26 * (y @ y):
        outcomes = [Outcome(remark="The fit is exact, and leaves nothing to test.")] * len(_WORDS)
    else:
        with single_blas_thread():
            outcomes = [*pooling_tests(estimate.design), *dependence_tests(estimate)]
    who = "all entities" if res.n_blocks == 1 else "the entities in each block"
    rows: dict[str, list[Any]] = {
        name: [
            *found[:3],
            null.format(who),
            f"{found.remark} {'' if pd.isna(found.pvalue) else assumes}".strip(),
        ]
        for (name, (null, assumes)), found in zip(_WORDS.items(), outcomes, strict=True)
    }
    rejecting = [name for name in list(rows)[:2] if rows[name][1] < 0.05]
    if rejecting and res.estimator != "oracle":
        one = res.n_blocks == 1
        found = "The search gave " + ("one block" if one else f"{res.n_blocks} blocks")
        rows[rejecting[-1]][-1] += " " + _DEGREES.format(found, "" if one else "further ")
    columns = ["statistic", "pvalue", "distribution", "null", "note"]
    return Diagnostics(list(rows.values()), pd.Index(list(rows), name="test"), columns)

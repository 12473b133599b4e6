"""The table of tests on what the blocks leave, with each null in words."""

import html
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bigcore._util.notes import Note
from bigcore._util.runtime import single_blas_thread
from bigcore.estimate.by_entity import MOST_OWN, owners_of
from bigcore.inference.dependence import cross_section_tests, serial_test
from bigcore.inference.fit import Fit
from bigcore.inference.pooling import Outcome, own_effects, pooling_tests

_ACROSS = "It assumes errors that are independent over time."
# Each test's null, and what else it takes for granted.
_WORDS = {
    "slope_homogeneity": (
        "{} have the same slopes",
        "It allows for serial correlation and uneven variances, and assumes independent entities.",
    ),
    "slope_homogeneity_iid": (
        "{} have the same slopes",
        "Pesaran and Yamagata's delta assumes independent errors with one variance in each entity. "
        "If they persist, or their variance follows a term, it rejects far too often.",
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
        "It assumes independent entities.",
    ),
}
_DEGREES = (
    "{}, yet a test rejects equal coefficients. Both can hold: entities can differ by degrees "
    "without forming {}blocks. See heterogeneity() and fit_mean_group()."
)


class Noted(pd.DataFrame):
    """A frame that prints ``attrs["notes"]`` below it. Whatever is made from it is a plain one."""

    def __repr__(self) -> str:
        notes = (textwrap.fill(note, 88) for note in self.attrs.get("notes", ()))
        return "\n".join([self.to_string(float_format="{:.4g}".format), "", *notes]).rstrip()

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.attrs.get("notes", ()))
        return f"{self.to_html(float_format='{:.4g}'.format)}{notes}"


def noted(table: pd.DataFrame, notes: Sequence[Note]) -> pd.DataFrame:
    found = Noted(table)
    found.attrs["notes"] = tuple(note.text for note in notes)
    return found


class Diagnostics(Noted):
    """It prints each test's words in full."""

    def __repr__(self) -> str:
        if not {"statistic", "pvalue", "distribution", "null", "note"} <= set(self.columns):
            return super().__repr__()
        numbers = self[["statistic", "pvalue", "distribution"]]
        lines = [numbers.to_string(float_format="{:.4g}".format), ""]
        for name, null, note in self[["null", "note"]].itertuples():
            lines += textwrap.wrap(f"{name}. H0: {null}. {note}", 88, subsequent_indent="    ")
        return "\n".join(lines)


def diagnostics_table(res: Any) -> pd.DataFrame:
    with single_blas_thread():
        outcomes = _outcomes(res._fit)
    who = "all entities" if res.n_blocks == 1 else "the entities in each block"
    rows: dict[str, list[Any]] = {
        name: [
            *found[:3],
            null.format(who),
            f"{found.remark} {'' if pd.isna(found.pvalue) else assumes}".strip(),
        ]
        for (name, (null, assumes)), found in zip(_WORDS.items(), outcomes, strict=True)
    }
    if rows["slope_homogeneity"][1] < 0.05 and res.estimator != "oracle":
        one = res.n_blocks == 1
        found = "The search gave " + ("one block" if one else f"{res.n_blocks} blocks")
        rows["slope_homogeneity"][-1] += " " + _DEGREES.format(found, "" if one else "further ")
    columns = ["statistic", "pvalue", "distribution", "null", "note"]
    return Diagnostics(list(rows.values()), pd.Index(list(rows), name="test"), columns)


def _outcomes(fit: Fit) -> list[Outcome]:
    estimate, sample = fit.estimate, fit.panel.arrays
    nested = (owners_of(codes, sample.entity) for codes in sample.absorbed.groups)
    if estimate.df_resid <= 0 or estimate.resid @ estimate.resid <= 1e-26 * (sample.y @ sample.y):
        return [Outcome(remark="The fit is exact, and leaves nothing to test.")] * len(_WORDS)
    if any(owners is not None and np.bincount(owners).max() > MOST_OWN for owners in nested):
        remark = f"An entity absorbs over {MOST_OWN} effects of its own, too many to allow for."
        return [Outcome(remark=remark)] * len(_WORDS)
    own = own_effects(estimate.design)
    tests = [*pooling_tests(estimate, own), *cross_section_tests(estimate, own)]
    found = dict(zip(_WORDS, [*tests, serial_test(sample, estimate.resid, own)[0]], strict=True))
    for term in fit.panel.lagged_outcomes:
        void = ["serial_correlation", *["lm"] * bool(own.rank)]
        void += ["slope_homogeneity"] * (term in fit.panel.terms)
        remark = f"It does not hold beside {term}, which is made of past errors."
        found |= dict.fromkeys(void, Outcome(remark=remark))
    return list(found.values())

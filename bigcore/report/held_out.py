"""What held-out rows say of the blocks, in words and as a table."""

import math
from typing import Any

from bigcore.report import columns
from bigcore.report.compare import compare
from bigcore.report.splits import joined, p_in_words
from bigcore.report.summary import Summary
from bigcore.report.text import label
from bigcore.search.tree import BOTH, ENTITIES, LEVEL, PERIODS

_METHOD = (
    "A row's block comes from a search that did not see it. The estimates are the mean "
    "coefficients of the rows so labelled, with jackknife errors that allow for the search."
)
# By the folds' shape: what differs, where that was seen, and the two blocks of `detectable`.
_WORDS = {
    ENTITIES: ("these groups of entities", "periods", "groups"),
    PERIODS: ("these periods", "entities", "sets of periods"),
    BOTH: ("these cells", "cells", "blocks"),
}
_OTHER = ("these rows", "entities", "blocks")


def column(held: Any, alpha: float | None) -> columns.Column:
    foot = {"Observations": held.nobs, "Estimator": "held out", "Standard errors": "jackknife"}
    if held.n_blocks > 1:
        foot |= {"Share kept": held.kept, "Blocks differ": p_in_words(held.pvalue)}
    tables, notes = (
        (held, held._levels(alpha or 0.05)),
        [*[_METHOD] * (held.n_blocks > 1), *held.notes],
    )
    found = columns.on_blocks(held._res, alpha, tables, foot, notes, sizes=held.block_sizes)
    return found._replace(rules=())  # each fold found a rule of its own


def summarize(held: Any, title: str | None, digits: int | None, alpha: float | None) -> Summary:
    summary = compare({"": held}, title=title or "Held-out estimates", digits=digits, alpha=alpha)
    blocks = _WORDS.get(held._held.shape, _OTHER)[2]
    gaps = [f"{gap:.2g} in {label(t)}" for t, gap in held.detectable.items() if math.isfinite(gap)]
    summary._table.lead.append(("Finding", _finding(held)))
    if gaps:
        text = f"two equal {blocks} would be confirmed four times in five with a gap of"
        summary._table.lead.append(("Power", f"{text} {joined(gaps, 'or')}."))
    return summary


def _finding(held: Any) -> str:
    if held.n_blocks == 1:
        return "the fit has one block, so there is no difference to confirm."
    who, where, _ = _WORDS.get(held._held.shape, _OTHER)
    figures = (
        f"they keep {max(held.kept, 0):.0%} of the fit's differences ({p_in_words(held.pvalue)})"
    )
    if held.pvalue >= LEVEL:
        return f"{where} that the search did not see do not confirm the blocks: {figures}."
    text = f"{who} also differ in {where} that the search did not see: {figures}."
    if held._res.verdict == "distinct":
        return text
    cause = "common shocks or drift" if held._held.shape == PERIODS else "differences of degree"
    return f"{text} That does not make the blocks distinct, since {cause} would do the same."

"""The blocks that a tree with rules gives to new rows."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bigcore._util.notes import warn
from bigcore._util.typing import Ints
from bigcore.data.messages import caution, count, show
from bigcore.formula.variables import new_values
from bigcore.inference.fit import Fit
from bigcore.inference.placement import Placed, Screen
from bigcore.search.tree import ENTITIES, PERIODS, Split, descend


def refuse(fit: Fit, method: str) -> None:
    """The methods whose model knows nothing of rules."""
    if not fit.panel.arrays.variables:
        return
    if method in ("posterior", "classify"):
        raise ValueError(
            f"{method}() places rows by their response, but under by= the rules place them. Use "
            ".thresholds for the doubt about a rule, and predict() or .rules for new rows."
        )
    if method == "bootstrap" and not all(split.distinct for split in fit.splits):
        raise ValueError(
            "bootstrap() has no model to draw from under by= unless the blocks are distinct. Use "
            "confirm(), whose intervals hold either way."
        )


def at_first(fit: Fit, data: Any, block: Any, carry_forward: bool) -> tuple[Any, bool]:
    """New rows that `place` will move are first located in block 1, which needs no ids."""
    ruled = fit.panel.arrays.variables and data is not None and block is None
    return (1, False) if ruled else (block, carry_forward)


def place(fit: Fit, placed: Placed, carry_forward: bool) -> Placed:
    """At a latent split, a row follows its entity, its period or its cell."""
    rows, sample = placed.rows, fit.panel.arrays
    if not placed.live.any():
        return placed
    screen = Screen(fit, rows)
    screen.live &= placed.live
    needed = {split.rule.variable for split in fit.splits if split.rule}
    values = {j: new_values(fit.panel, sample.variables[j], rows) for j in needed}
    for j in (j for j in needed if sample.variables[j].categories):
        what = f"with a category of {show(sample.variables[j].name)} that the fit did not see"
        screen.refuse(values[j] < 0, what, "Recode them, or name their block with block=.")
    time = rows.previous_time if carry_forward else rows.time

    def side(split: Split) -> Ints:
        if split.rule:
            own = values[split.rule.variable]
            return np.asarray(np.where(split.rule.of(own), 1, -1) * ~np.isnan(own))
        a, b = (sample.n_periods + 2) * (split.along != PERIODS), split.along != ENTITIES
        known = pd.Series(split.side.astype(int)).groupby(a * sample.entity + b * sample.time).sum()
        return np.asarray(np.sign(known.reindex(a * rows.entity + b * time, fill_value=0)))

    labels = descend(fit.splits, fit.design.labels, map(side, fit.splits), len(time))
    for j in needed:
        lacking = screen.live & (labels < 0) & np.isnan(values[j])
        screen.live &= ~lacking
        if lacking.any() and (lacking := lacking & ~screen.offered).any():
            text = (
                f"{count(int(lacking.sum()), 'prediction is', 'predictions are')} NaN, first at "
                f"{rows.labels(int(lacking.argmax()))}, because {show(sample.variables[j].name)} "
                "is missing and the rules need it. Fill it in, or name the block with block=."
            )
            warn([caution(text)])
    fix = "Name their block with block=, or for a later period pass carry_forward=True."
    screen.refuse(labels < 0, "whose entity or period a latent split did not see", fix)
    return replace(placed, labels=np.maximum(labels, 0), live=screen.live)

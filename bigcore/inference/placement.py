"""Which block and which effects each row to predict has, or why it has none."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import patsy

from bigcore._util.notes import warn
from bigcore._util.typing import Bools, Floats, Ints
from bigcore.core.effects import Cells
from bigcore.data import ids
from bigcore.data.messages import caution, count, show
from bigcore.exceptions import PanelDataError
from bigcore.formula.new_rows import NewRows, new_rows, offered_ids
from bigcore.formula.variables import new_values
from bigcore.inference.fit import Fit
from bigcore.search.tree import ENTITIES, PERIODS, Split, descend

_UNSEEN, _MISSING = -1, -2


@dataclass(frozen=True)
class Placed:
    """Rows that are not ``live`` have no prediction, and their codes are arbitrary."""

    rows: NewRows
    labels: Ints
    cells: Cells
    shift: Floats | float  # a later period's effect, less that of the last fitted one
    live: Bools


def one_of(data: Any, exog: Any) -> Any:
    if data is not None and exog is not None:
        raise ValueError("data and exog are two names for the new rows. Pass only one.")
    return exog if data is None else data


def locate(fit: Fit, data: Any, block: Any, carry_forward: bool, time_effect: Any) -> Placed:
    """Check the arguments of ``predict``, whose caller's names a formula may use."""
    if block is not None and carry_forward:
        raise ValueError("Pass either block or carry_forward=True, not both.")
    code = None if block is None else fit.block_code(block)
    if data is None:
        if time_effect is not None:
            raise ValueError("time_effect= is for later periods: pass their rows as data.")
        return _fitted_rows(fit, code)
    rows = new_rows(fit.panel, data, patsy.EvalEnvironment.capture(2))
    return _place(fit, rows, code, carry_forward, time_effect)


def _fitted_rows(fit: Fit, block: int | None) -> Placed:
    own, labels = fit.panel.arrays, fit.design.labels
    rows = NewRows(own.x, own.z, own.entity, own.time, own.time, True, fit.panel.index, [])
    labels = labels if block is None else np.full(own.nobs, block)
    return Placed(rows, labels, fit.design.effects.cells, 0.0, np.ones(own.nobs, dtype=bool))


def _place(
    fit: Fit, rows: NewRows, block: int | None, carry_forward: bool, time_effect: Any
) -> Placed:
    """``block`` is coded from 0. A row with a missing input is never an error."""
    design, absorbed = fit.design, fit.panel.arrays.absorbed
    ruled = bool(fit.panel.arrays.variables)
    if block is None and design.n_blocks == 1 and (ruled or not rows.has_ids):
        block = 0
    by_cell = block is None and not (ruled and all(split.rule for split in fit.splits))
    needs_ids = absorbed.entity or absorbed.time
    if not rows.has_ids and (by_cell or needs_ids):
        reason = "its fixed effects" if needs_ids else "its block, or else pass block="
        raise PanelDataError(
            f"The data need the entity and time columns to give each row {reason}."
        )
    screen = Screen(fit, rows)
    if by_cell or absorbed.entity:
        screen.live &= rows.entity != _MISSING
    if by_cell or absorbed.time or absorbed.cce or rows.trend is not None:
        screen.live &= rows.time != _MISSING
    cells, shift = _effects(screen, time_effect)
    find = _by_rules if ruled else _blocks
    labels = find(screen, carry_forward) if block is None else np.full(len(rows.entity), block)
    return Placed(rows, labels, cells, shift, screen.live)


class Screen:
    """The new rows that can still be used. ``verb`` says what for, in messages."""

    def __init__(self, fit: Fit, rows: NewRows, verb: str = "predict") -> None:
        self.fit, self.rows, self._verb = fit, rows, verb
        self.live: Bools = ~np.isnan(rows.x.sum(axis=1) + rows.z.sum(axis=1))
        for codes in rows.groups:
            self.live &= codes != _MISSING

    @cached_property
    def offered(self) -> Bools:
        """The rows whose cell was in the data that the model was given."""
        own = offered_ids(self.fit.panel)
        if not self.rows.has_ids or len(own) != len(self.rows.id_columns):
            return np.zeros(len(self.live), dtype=bool)
        pairs = zip(own, self.rows.id_columns, strict=True)
        theirs = [ids.find(column.labels, [new]) for column, new in pairs]
        known = pd.MultiIndex.from_arrays([column.codes for column in own])
        seen = np.all(np.array(theirs) >= 0, axis=0)
        return np.asarray(seen & pd.MultiIndex.from_arrays(theirs).isin(known))

    def refuse(self, bad: Bools, what: str, fix: str) -> None:
        """Rows that the fit itself dropped become NaN, so that its own frame can be predicted."""
        bad = bad & self.live
        if bad.any():
            self.live &= ~bad
            self.forbid(bad & ~self.offered, what, fix)

    def forbid(self, bad: Bools, what: str, fix: str) -> None:
        if bad.any():
            rows, first = count(int(bad.sum()), "row"), self.rows.labels(int(bad.argmax()))
            raise PanelDataError(f"Cannot {self._verb} {rows} {what}, first at {first}. {fix}")

    def check_levels(self) -> None:
        """Refuse rows with an absorbed level, or a place on a trend, that the fit cannot know."""
        rows, absorbed = self.rows, self.fit.panel.arrays.absorbed
        for codes, name in zip(rows.groups, absorbed.group_names, strict=True):
            fix = "A new level has no estimated effect: drop such rows, or do not absorb that term."
            self.refuse(codes == _UNSEEN, f"with a new level of {name}", fix)
        if rows.trend is not None:
            fix = "An entity's trend needs periods that are numbers or dates, as the fit's were."
            self.refuse(np.isnan(rows.trend), "whose period has no place on the time axis", fix)


def _effects(screen: Screen, time_effect: Any) -> tuple[Cells, Floats | float]:
    rows, sample = screen.rows, screen.fit.panel.arrays
    absorbed, new = sample.absorbed, rows.time == _UNSEEN
    time, shift = rows.time, np.zeros(len(new))
    if time_effect is not None:
        _check_forecast(screen.fit)
        later = new & (rows.previous_time == sample.n_periods - 1)
        shift[later] = _time_effects(rows, later, time_effect)
        fix = "Give time_effect= a finite value for each later period."
        screen.refuse(~np.isfinite(shift), "with no time effect", fix)
        time, new = np.where(later, sample.n_periods - 1, time), new & ~later
    if absorbed.entity:
        fix = "A new entity has no estimated effect: drop such rows, or fit without effects."
        screen.refuse(rows.entity == _UNSEEN, "with a new entity", fix)
    if absorbed.cce:
        fix = "The common factors are not known there: drop such rows, or fit without factors."
        screen.refuse(new, "with a new period", fix)
    if absorbed.time:
        fix = (
            "A new period has no estimated effect. For a period after the last, pass "
            "time_effect='last' or a value for it. Otherwise drop such rows."
        )
        screen.refuse(new, "with a new period", fix)
    screen.check_levels()
    trend = None if rows.trend is None else np.nan_to_num(rows.trend)
    groups = tuple(np.maximum(codes, 0) for codes in rows.groups)
    return Cells(np.maximum(rows.entity, 0), np.maximum(time, 0), groups, trend), shift


def _check_forecast(fit: Fit) -> None:
    absorbed = fit.panel.arrays.absorbed
    if not absorbed.time:
        raise ValueError("time_effect= is for a model with time_effects=True. Leave it out.")
    if absorbed.cce or absorbed.trend is not None:
        other = "common factors" if absorbed.cce else "a trend that all entities share"
        raise ValueError(
            f"time_effect= has no meaning here: the data cannot tell the time effects from {other}."
            " To forecast, fit with only one of the two."
        )


def _time_effects(rows: NewRows, later: Bools, given: Any) -> Floats | float:
    if isinstance(given, str) and given == "last":
        return 0.0
    if isinstance(given, Real) and not isinstance(given, bool):
        return float(given)
    if isinstance(given, Mapping | pd.Series) and len(given):
        table = pd.Series(given, dtype=float)
        if table.index.is_unique and table.index.nlevels < len(rows.id_columns):
            places = ids.find(table.index, rows.id_columns[-table.index.nlevels :])[later]
            return np.where(places >= 0, table.to_numpy()[np.maximum(places, 0)], np.nan)
    raise ValueError(
        "time_effect must be 'last', a number, or a number for each later period such as "
        f"{{2021: 0.1, 2022: 0.2}}, measured from the last fitted period's effect; got {given!r}."
    )


def _by_rules(screen: Screen, carry_forward: bool) -> Ints:
    """The tree's blocks. At a latent split, a row follows its entity, its period or its cell."""
    fit, rows, sample = screen.fit, screen.rows, screen.fit.panel.arrays
    if not screen.live.any():
        return np.zeros(len(screen.live), np.intp)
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
    return np.maximum(labels, 0)


def _blocks(screen: Screen, carry_forward: bool) -> Ints:
    """The block of each row's own cell, or else of its entity's latest earlier cell."""
    rows, panel, labels = screen.rows, screen.fit.panel.arrays, screen.fit.design.labels
    cells = panel.entity.astype(np.int64) * panel.n_periods + panel.time
    order = np.argsort(cells)
    wanted = rows.entity.astype(np.int64) * panel.n_periods + rows.previous_time
    position = np.searchsorted(cells[order], wanted, side="right")
    before, after = order[np.maximum(position - 1, 0)], order[np.minimum(position, len(order) - 1)]
    earlier = (position > 0) & (panel.entity[before] == rows.entity)
    found = earlier if carry_forward else earlier & (panel.time[before] == rows.time)
    blocks = labels[before]
    if (screen.live & ~found).any():
        later = (position < len(order)) & (panel.entity[after] == rows.entity)
        between = np.where(earlier & later & (blocks == labels[after]), blocks, -1)
        clear = _clear_blocks(screen, between)
        filled = ~found & (clear >= 0) & screen.offered
        blocks, found = np.where(filled, clear, blocks), found | filled
    fix = "Name their block with block=."
    screen.refuse(~found & (rows.entity == _UNSEEN), "with an entity that the fit did not see", fix)
    if carry_forward:
        screen.refuse(~found, "before the entity's first fitted period", fix)
    fix = "Name their block with block=, or use each entity's latest with carry_forward=True."
    screen.refuse(~found, "in a period that the fit did not see for the entity", fix)
    return blocks


def _clear_blocks(screen: Screen, between: Ints) -> Ints:
    """The block of a cell that was not fitted, or -1 where the partition leaves it open."""
    rows, panel, design = screen.rows, screen.fit.panel.arrays, screen.fit.design
    if design.n_blocks == 1:
        return np.zeros(len(between), dtype=np.intp)
    for fitted, new in ((panel.entity, rows.entity), (panel.time, rows.time)):
        block = np.empty(int(fitted.max()) + 1, dtype=np.intp)
        block[fitted] = design.labels
        if (block[fitted] == design.labels).all():  # the blocks are whole entities, or periods
            return np.where(new >= 0, block[np.maximum(new, 0)], -1)
    return between

"""Notes on terms that may not mean what their author thinks."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import patsy
from patsy.desc import Evaluator
from patsy.parse_formula import parse_formula

from bigcore._util.notes import Note
from bigcore._util.typing import Bools
from bigcore.data import by_row, calendar_notes, text
from bigcore.data.messages import caution, count, listing, show
from bigcore.data.rows import Candidates
from bigcore.data.timeline import Shifts, Timeline
from bigcore.formula.factors import Categories, Factor, Value, gaps_of
from bigcore.formula.formulas import Terms
from bigcore.formula.inputs import Inputs

_NEIGHBOURS = {"shift", "diff", "pct_change", "rolling"}
_ACROSS_ROWS = _NEIGHBOURS | {"cumsum", "roll", "ffill", "bfill"}


def on_factor(factor: Factor, value: Value, inputs: Inputs, candidates: Candidates) -> list[Note]:
    attributes, code = factor.names.attributes, show(factor.code)
    if attributes & _ACROSS_ROWS and "groupby" not in attributes:
        return [
            caution(
                f"{code} runs down the whole frame, so it carries values from one entity into the "
                "next. Write lag(x), lead(x) or diff(x), which go by entity and period, or make "
                "the column first, with data.groupby(entity)."
            )
        ]
    if attributes & _NEIGHBOURS:
        in_order = bool(attributes & {"sort_values", "sort_index"})
        return by_row.misplaced_notes(f"{code} goes by row", candidates, in_order)
    if isinstance(value, Categories) and not value.declared:
        labelled = text.value_labels(value.values, factor.code)
        if labelled:
            return [caution(f"{labelled} If a dummy for each value is meant, wrap it in C().")]
    if attributes & _ACROSS_ROWS or factor.names.bare or not factor.sources:
        return []
    # A transform, not the data, may have made the gaps: the log of a negative number.
    made = gaps_of(value) & ~inputs.lacks_input(factor)
    if not made.any():
        return []
    return [
        caution(
            f"{code} is undefined in {count(int(made.sum()), 'row')} with no missing input, first "
            f"at {candidates.cell(int(made.argmax()))}. Such rows were dropped as missing."
        )
    ]


def on_lags(timeline: Timeline, shifts: Shifts, lost: Bools, has_subset: bool) -> list[Note]:
    """How far a step goes, and the ``lost`` rows, which lack nothing but another period."""
    calendar = timeline.calendar
    gaps = [(shifts.source(k) < 0) & shifts.inside(k) for k in timeline.reach]
    n_lost, n_gaps = int(lost.sum()), int((np.any(gaps, axis=0)[: len(lost)] & lost).sum())
    line = f"Lags, leads and differences go by period, in steps of {calendar.spacing}."
    if n_lost:
        line += f" They cost {count(n_lost, 'row')}"
        line += f", {n_gaps:,} of them at gaps in an entity's series." if n_gaps else "."
    if has_subset:
        outside = len(timeline.rows) - len(lost)
        line += f" They read {count(outside, 'row') if outside else 'no row'} outside subset=."
    if 2 * n_gaps > len(lost) - len(timeline.entities) and (
        own := calendar_notes.own_dates(timeline)
    ):
        return [Note(line), caution(own)]
    return [Note(line), *calendar_notes.on_spacing(timeline)]


def on_endogenous(terms: Terms, factors: Mapping[str, Factor]) -> list[Note]:
    """Terms made from an endogenous variable that serve as instruments, their own or another's."""

    def reads(*group: tuple[str, ...]) -> set[Any]:
        found = (read for term in group for code in term for read in factors[code].reads)
        return {read for read in found if read[0] is not None}

    outside = [term for term in terms.varying + terms.common if not terms.is_endogenous(term)]
    bare = [term for term in outside if len(term) == 1 and factors[term[0]].names.bare]
    notes = []
    for term in outside + terms.instruments:
        for inside in terms.endogenous:
            # In [w:x ~ z:x], it is w that is endogenous.
            cause = reads(inside) - reads(*terms.instruments)
            cause = cause - reads(*bare) or cause or reads(inside)
            if cause and cause <= reads(term):
                name = ":".join(term)
                fix = (
                    "Use an instrument that is not made from it"
                    if term in terms.instruments
                    else f"Move it inside the brackets, as in [{':'.join(inside)} + {name} ~ ...], "
                    "with an instrument of its own"
                )
                text = (
                    f"{show(name)} was taken as exogenous, but is made from the same values as the "
                    f"endogenous {show(':'.join(inside))}. That biases the estimates. {fix}."
                )
                notes.append(caution(text))
                break
    return notes


def on_operators(texts: list[str], values: Mapping[str, Value]) -> list[Note]:
    """Arithmetic that Patsy reads as operations on terms, as in ``age**2`` or ``gdp/pop``."""
    found = (line for part in texts for line in _misread(parse_formula(part), values))
    return [caution(line) for line in dict.fromkeys(found)]


def _misread(node: Any, values: Mapping[str, Value]) -> Iterator[str]:
    for child in node.args:
        yield from _misread(child, values)
    if node.type not in ("**", "*", ":", "/", "-") or len(node.args) != 2:
        return
    left, right = map(_terms, node.args)
    if node.type == "-" and (absent := [term for term in right if term not in left]):
        yield (
            f"In a formula, '-' removes a term, and {listing(absent)} is not there to remove, so "
            "it plays no part. For a difference, write I(a - b)."
        )
    if len(left) != 1 or not isinstance(values.get(left[0]), np.ndarray):
        return
    if node.type == "**" or (node.type in "*:" and left == right):
        power = node.args[1].token.extra if node.type == "**" else 2
        written = f"{left[0]}**{power}" if node.type == "**" else f"{left[0]}{node.type}{left[0]}"
        yield (
            f"In a formula, {written} crosses the term with itself, which leaves {left[0]} alone. "
            f"For the power, write I({left[0]}**{power})."
        )
    elif node.type == "/" and len(right) == 1 and isinstance(values.get(right[0]), np.ndarray):
        a, b = left[0], right[0]
        yield f"In a formula, {a}/{b} means {a} + {a}:{b}. For the ratio, write I({a} / {b})."


def _terms(node: Any) -> list[str]:
    with suppress(patsy.PatsyError):  # a number, such as an exponent
        terms = Evaluator().eval(node).terms
        return [":".join(sorted(factor.code for factor in term.factors)) for term in terms]
    return []

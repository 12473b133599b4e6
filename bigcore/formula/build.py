"""From a formula and a frame to a panel. It never warns: remarks go in the notes."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from bigcore._util.notes import Note
from bigcore._util.typing import Bools, Floats, Ints
from bigcore.data import by_row, calendar_notes, frames, ids, limits, month_ends, text
from bigcore.data.assemble import Regression, assemble
from bigcore.data.messages import caution, count, nearest, show
from bigcore.data.panel import Panel, Source
from bigcore.data.rows import Candidates
from bigcore.data.spec import Spec
from bigcore.data.timeline import Timeline
from bigcore.exceptions import PanelDataError
from bigcore.formula import formulas, remarks
from bigcore.formula.design import Design
from bigcore.formula.factors import Categories, Factor, Value, gaps_of
from bigcore.formula.inputs import Inputs
from bigcore.formula.rounding import term_errors


def panel_from_formula(
    formula: str,
    data: Any,
    *,
    eval_env: patsy.EvalEnvironment,
    subset: Any = None,
    common: str | None = None,
    **options: Any,
) -> Panel:
    """Check a long frame and build the model's arrays. ``options`` are the fields of `Spec`."""
    spec = Spec(**options)
    frame = frames.as_frame(data)
    known = frames.names_of(frame)
    terms = formulas.parse(formula, common, known)
    sample = frames.subset_rows(frame, subset)
    candidates = Candidates.of(frame, sample, spec)
    excluded = [code for term in terms.instruments for code in term]
    codes = list(dict.fromkeys([terms.response, *terms.factors, *excluded]))
    names, variables, vectors = formulas.resolve(codes, known, eval_env, len(frame))
    notes = _adopt(frame, vectors)
    factors = {code: Factor(code, names, variables, terms.kind(code)) for code in codes}
    reach = tuple(sorted({k for factor in factors.values() for k in factor.steps}))
    timeline = timeline_of(frame, sample, candidates, reach) if reach else None
    inputs = Inputs(frame, sample, names, timeline)
    if timeline:  # A row with no id has no lag either, and would pass for an empty one.
        filled = np.any([values.notna() for values in inputs.columns.values()], axis=0)
        ids.check_present(candidates.entity + candidates.time, filled, candidates.index)

    values = {code: inputs.fit(factor) for code, factor in factors.items()}
    gaps = {code: gaps_of(value) for code, value in values.items()}
    lost = _lost_to_lags(factors, gaps, inputs)
    if timeline:
        _check_rows_left(timeline, lost)
    used = candidates.complete(gaps, lost)
    rows = np.flatnonzero(used)
    if candidates.weights is not None:
        lost &= candidates.weights.to_numpy() > 0
    if timeline and inputs.shifts:
        notes += remarks.on_lags(timeline, inputs.shifts, lost, len(sample) < len(frame))
    notes += remarks.on_operators(terms.texts, values)
    notes += remarks.on_endogenous(terms, factors)
    for code, factor in factors.items():
        if not isinstance(value := values[code], Categories):
            candidates.check_finite(value, code, used)
        elif code != terms.response:
            factor.check_categories(value, inputs.columns)
        notes += remarks.on_factor(factor, value, inputs, candidates)
        if factor.stateful and not used.all():
            values[code] = inputs.fit(factor, used)
    notes += by_row.shifted_column_notes(frame, sample, names, candidates)
    y = _response(factors[terms.response], values[terms.response])[rows]
    regressors = {code: values[code] for code in terms.factors + excluded}

    design = Design(terms, regressors, rows, candidates.absorbs)
    limits.check_numbers(len(rows), len(design.sources) + len(excluded), limits.FITTED)
    x, z = design.matrices(regressors, rows)
    instruments = design.instruments(regressors, rows)
    for code, levels in design.levels.items():
        labels = pd.Index(levels, dtype=object, tupleize_cols=False)
        notes += ids.lookalike_notes(labels, next(iter(factors[code].sources), code))
    if () in terms.varying and () in terms.common and not candidates.absorbs:
        notes.append(
            caution(
                "common= asks for an intercept, but the formula has one that varies by block, and "
                "that one was kept. For a common intercept, write the formula as 'y ~ 0 + ...'."
            )
        )

    def tables(given: Mapping[str, Value]) -> list[Floats]:
        response = _response(factors[terms.response], given[terms.response])[rows, None]
        return [response, *design.matrices(given, rows), design.excluded(given, rows)]

    errors = term_errors(tables, [(terms.response,), *design.sources], factors, values, inputs)
    needed = dict.fromkeys(name for code in terms.factors for name in factors[code].sources)
    by_position = spec.entity is None and spec.time is None
    source = Source(
        frame, sample, tuple(needed), variables, id_levels=by_position, timeline=timeline
    )
    model = Regression(
        y=y,
        x=x,
        z=z,
        endog_name=terms.response,
        terms=design.terms,
        common_terms=design.common_terms,
        errors=[errors[0][:, 0], *errors[1:]] if errors else (),
        crossed=design.crossed,
        instruments=instruments,
        notes=notes,
        formula=formula,
        common=common,
        n_lost_to_lags=int(lost.sum()),
        lagged_outcomes=tuple(
            name
            for name, term in zip(design.terms + design.common_terms, design.sources, strict=False)
            if not terms.is_endogenous(term)
            and any(_precedes(factors[code], factors[terms.response]) for code in term)
        ),
    )
    return assemble(model, candidates, rows, source)


def _adopt(frame: pd.DataFrame, vectors: dict[str, Any]) -> list[Note]:
    """Add the caller's data vectors to the snapshot. A leftover variable may hide a typo."""
    notes = []
    for name, values in vectors.items():
        close = nearest(name, frames.names_of(frame))
        frame[name] = frames.per_row(values, frame.index, f"your variable {name!r}").array
        hint = f" Did you mean the column {show(close[0])}?" if close else ""
        notes.append(
            caution(
                f"The data have no column {name!r}, so your variable of that name was used.{hint} "
                f"If the variable is meant, add it with data.assign({name}={name})."
            )
        )
    return notes


def timeline_of(
    frame: pd.DataFrame, sample: Ints, candidates: Candidates, reach: tuple[int, ...]
) -> Timeline:
    """As in Stata, lags read rows outside the subset, if the whole frame is one panel."""
    if len(sample) < len(frame):
        with suppress(PanelDataError):
            *sides, _ = ids.id_columns(frame, candidates.spec.entity, candidates.spec.time)
            units, dates = ([ids.IdColumn.of(column) for column in side] for side in sides)
            whole = Timeline.of(units, month_ends.merged(units, dates))
            if not whole.has_repeats:
                return replace(whole, reach=reach).around(sample)
    return replace(Timeline.of(candidates.entity, candidates.time), rows=sample, reach=reach)


def _check_rows_left(timeline: Timeline, lost: Bools) -> None:
    """Refuse lags that leave nothing, or only the rows that lie a step apart by chance."""
    left = timeline.entity[: len(lost)][~lost]
    if np.bincount(left + 1).max(initial=0) > 1:
        return
    if own := calendar_notes.own_dates(timeline):
        raise PanelDataError(f"The lags leave {count(len(left), 'row')} of {len(lost):,}. {own}")
    if not len(left):
        raise PanelDataError(
            f"No rows are left: in none of the {len(lost):,} was the entity seen in every period "
            f"that the lags, leads and differences read, in steps of {timeline.calendar.spacing}. "
            f"Use fewer steps. {calendar_notes.numbering(timeline)}"
        )


def _lost_to_lags(factors: dict[str, Factor], gaps: dict[str, Bools], inputs: Inputs) -> Bools:
    """The rows whose only gaps come from a period in which their entity was not seen."""
    faults = [gaps[code] & ~inputs.lacks_period(factor) for code, factor in factors.items()]
    return np.any(list(gaps.values()), axis=0) & ~np.any(faults, axis=0)


def _precedes(factor: Factor, response: Factor) -> bool:
    """Whether the factor is made from earlier values of all that the response is made from."""
    latest: dict[Hashable, int] = {}
    for name, k in response.reads:
        latest[name] = min(k, latest.get(name, k))
    earlier = {name for name, k in factor.reads if k > latest.get(name, k)}
    return bool(response.sources) and earlier >= set(response.sources)


def _response(factor: Factor, value: Value) -> Floats:
    if isinstance(value, Categories):
        if value.values.dtype.kind == "b" and not value.declared:
            return value.values.to_numpy(np.float64, na_value=np.nan)
        name = factor.sources[0] if factor.names.bare else factor.code
        fix = "Convert it with .astype(float), or compare it with a value, as in I(y == 'yes')."
        raise text.not_numeric(value.values, name, "The response", fix)
    if value.shape[1] != 1:
        raise PanelDataError(
            f"The response must be one column, but {show(factor.code)} gives {value.shape[1]}. "
            "Fit one response at a time."
        )
    return value[:, 0]

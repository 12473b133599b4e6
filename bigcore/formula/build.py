"""The two ways in: a formula with a frame, or arrays. Neither warns; remarks go in the notes."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import patsy

from bigcore._util.notes import Note
from bigcore._util.typing import Bools, Floats, Ints
from bigcore.core.absorbed import Absorbed
from bigcore.core.sample import Sample
from bigcore.data import frames, ids, limits, rank, tables, text
from bigcore.data.messages import caution, nearest, show
from bigcore.data.panel import Panel, Source
from bigcore.data.rows import Candidates, Cells, check_options, undefined_notes
from bigcore.exceptions import PanelDataError
from bigcore.formula import formulas
from bigcore.formula.design import Design
from bigcore.formula.factors import Categories, Columns, Factor, Value, gaps_of

_ACROSS_ROWS = {"shift", "diff", "pct_change", "cumsum", "rolling", "roll", "ffill", "bfill"}


def panel_from_formula(
    formula: str,
    data: Any,
    *,
    entity: Any = None,
    time: Any = None,
    subset: Any = None,
    missing: str = "drop",
    eval_env: patsy.EvalEnvironment,
    common: str | None = None,
    entity_effects: bool = False,
    time_effects: bool = False,
) -> Panel:
    """Check a long frame and build the model's arrays from it."""
    check_options(missing, entity_effects, time_effects)
    has_effects = bool(entity_effects or time_effects)
    frame = frames.as_frame(data)
    known = frames.names_of(frame)
    terms = formulas.parse(formula, common, known)
    sample = frames.subset_rows(frame, subset)
    candidates = Candidates.of(frame, sample, entity, time)
    codes = list(dict.fromkeys([terms.response, *terms.factors]))
    names, variables, vectors = formulas.resolve(codes, known, eval_env, len(frame))
    notes = _adopt(frame, vectors)
    stored = {name: frames.take(frames.lookup(frame, name, "formula"), sample) for name in names}
    columns = {name: frames.plain(values) for name, values in stored.items()}
    factors = {code: Factor(code, names, variables) for code in codes}

    every = np.ones(len(sample), dtype=bool)
    values = {code: f.fit(columns, candidates.index, every) for code, f in factors.items()}
    used = candidates.complete({code: gaps_of(value) for code, value in values.items()}, missing)
    rows = np.flatnonzero(used)
    for code, factor in factors.items():
        notes += _inspect(factor, values[code], columns, candidates, used, code == terms.response)
        if factor.stateful and not used.all():
            values[code] = factor.fit(columns, candidates.index, used)
    y = _response(factors[terms.response], values[terms.response])[rows]
    regressors = {code: values[code] for code in terms.factors}

    cells = Cells.of(candidates, rows)
    design = Design(terms, regressors, rows, has_effects)
    limits.check_numbers(cells.size, len(design.sources))
    x, z = design.matrices(regressors, rows)
    for code, levels in design.levels.items():
        labels = pd.Index(levels, dtype=object, tupleize_cols=False)
        notes += ids.lookalike_notes(labels, next(iter(factors[code].sources), code))
    if () in terms.varying and () in terms.common and not has_effects:
        notes.append(
            caution(
                "common= asks for an intercept, but the formula has one that varies by block, and "
                "that one was kept. For a common intercept, write the formula as 'y ~ 0 + ...'."
            )
        )
    errors = [
        _rounding([stored[name] for code in term for name in factors[code].sources])
        for term in design.sources
    ]
    inputs = dict.fromkeys(name for code in terms.factors for name in factors[code].sources)
    source = Source(frame, sample, tuple(inputs), variables, (), entity is None and time is None)
    labelled = (terms.response, design.terms, design.common_terms)
    effects = (bool(entity_effects), bool(time_effects))
    return _assemble(
        (y, x, z), labelled, errors, effects, cells, rows, source, notes, formula, common
    )


def panel_from_arrays(
    endog: Any,
    exog: Any,
    *,
    entity: Any = None,
    time: Any = None,
    common: Any = None,
    missing: str = "drop",
    entity_effects: bool = False,
    time_effects: bool = False,
) -> Panel:
    """Check arrays or pandas objects. As in statsmodels, no constant is added to ``exog``."""
    check_options(missing, entity_effects, time_effects)
    frame, endog_name, varying, shared = tables.join(endog, exog, common)
    sample = np.arange(len(frame))
    candidates = Candidates.of(frame, sample, entity, time)
    values = {name: tables.numbers(frame[name], name == endog_name) for name in frame.columns}
    used = candidates.complete({name: np.isnan(v) for name, v in values.items()}, missing)
    for name, column in values.items():
        candidates.check_finite(column[:, None], name, used)
    rows = np.flatnonzero(used)
    cells = Cells.of(candidates, rows)
    limits.check_numbers(cells.size, len(varying) + len(shared))
    inputs: tuple[Hashable, ...] = (*varying, *shared)
    ones = [name for name in varying + shared if tables.is_intercept(values[name][rows])]
    # The effects absorb the intercept, and common adds no second one.
    spare = ones if entity_effects or time_effects else [n for n in ones[1:] if n in shared]
    terms, common_terms = (tuple(n for n in part if n not in spare) for part in (varying, shared))
    x, z = (tables.stack([values[name] for name in part], rows) for part in (terms, common_terms))
    errors = [_rounding([frame[name]]) for name in terms + common_terms]
    source = Source(frame, sample, inputs, id_levels=entity is None and time is None)
    effects = (bool(entity_effects), bool(time_effects))
    numbers = (values[endog_name][rows], x, z)
    labelled = (endog_name, terms, common_terms)
    return _assemble(numbers, labelled, errors, effects, cells, rows, source, [], None, None)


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


def _inspect(
    factor: Factor,
    value: Value,
    columns: Columns,
    candidates: Candidates,
    used: Bools,
    is_response: bool,
) -> list[Note]:
    """Refuse values that cannot be fitted, and remark on those that look unintended."""
    if not isinstance(value, Categories):
        candidates.check_finite(value, factor.code, used)
    elif not is_response:
        factor.check_categories(value, columns)
    attributes = factor.names.attributes
    if attributes & _ACROSS_ROWS and "groupby" not in attributes:
        return [
            caution(
                f"{show(factor.code)} runs down the whole frame, so it carries values from one "
                "entity into the next. Make the column first, with data.groupby(entity)."
            )
        ]
    if attributes & _ACROSS_ROWS or factor.names.bare:
        return []
    inputs = [columns[name] for name in factor.sources]
    return undefined_notes(factor.code, gaps_of(value), inputs, candidates)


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


def _rounding(inputs: list[pd.Series]) -> float:
    """The relative error of a term made from these columns. Stata stores floats in 32 bits."""
    for values in inputs:
        if values.dtype.kind == "f" and getattr(values.dtype, "itemsize", 8) < 8:
            numbers = values.dropna().to_numpy(np.float64)
            if (numbers != np.round(numbers)).any() or (np.abs(numbers) > 2**24).any():
                return rank.SINGLE
    return rank.DOUBLE


def _assemble(
    numbers: tuple[Floats, Floats, Floats],
    names: tuple[str, tuple[str, ...], tuple[str, ...]],
    errors: list[float],
    effects: tuple[bool, bool],
    cells: Cells,
    rows: Ints,
    source: Source,
    notes: list[Note],
    formula: str | None,
    common: str | None,
) -> Panel:
    endog_name, terms, common_terms = names
    if not terms:
        cause = "The effects absorb the intercept, so no" if any(effects) else "No"
        raise PanelDataError(
            f"{cause} term is left whose coefficient can vary by block. Add a regressor, or fit "
            "an intercept alone ('y ~ 1') without effects to find blocks in the mean."
        )
    shape = (len(cells.entities), len(cells.periods))
    arrays = Sample(*numbers, cells.entity, cells.time, *shape, Absorbed(*effects))
    rank.check_magnitude(arrays.y, endog_name)
    remarks = rank.check_rank(arrays, terms + common_terms, np.array(errors))
    positions = source.sample[rows]
    return Panel(
        arrays=arrays,
        endog_name=endog_name,
        terms=terms,
        common_terms=common_terms,
        entities=cells.entities,
        periods=cells.periods,
        entity_name=cells.entity_name,
        time_name=cells.time_name,
        index=source.frame.index[positions],
        rows=positions,
        n_input=len(source.frame),
        n_dropped=len(source.sample) - len(rows),
        notes=(*cells.notes, *notes, *remarks),
        formula=formula,
        common=common,
        source=source,
    )

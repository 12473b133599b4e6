"""From a formula and a frame to a panel. It never warns: remarks go in the notes."""

from typing import Any

import numpy as np
import pandas as pd
import patsy

from bigcore._util.notes import Note
from bigcore._util.typing import Bools, Floats
from bigcore.data import frames, ids, rank, text
from bigcore.data.assemble import Regression, assemble
from bigcore.data.messages import caution, count, nearest, show
from bigcore.data.panel import Panel, Source
from bigcore.data.rows import Candidates
from bigcore.data.spec import Spec
from bigcore.exceptions import PanelDataError
from bigcore.formula import formulas
from bigcore.formula.design import Design
from bigcore.formula.factors import Categories, Columns, Factor, Value, gaps_of

_ACROSS_ROWS = {"shift", "diff", "pct_change", "cumsum", "rolling", "roll", "ffill", "bfill"}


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
    stored = {name: frames.take(frames.lookup(frame, name, "formula"), sample) for name in names}
    columns = {name: frames.plain(values) for name, values in stored.items()}
    factors = {code: Factor(code, names, variables) for code in codes}

    every = np.ones(len(sample), dtype=bool)
    values = {code: f.fit(columns, candidates.index, every) for code, f in factors.items()}
    used = candidates.complete({code: gaps_of(value) for code, value in values.items()})
    rows = np.flatnonzero(used)
    for code, factor in factors.items():
        notes += _inspect(factor, values[code], columns, candidates, used, code == terms.response)
        if factor.stateful and not used.all():
            values[code] = factor.fit(columns, candidates.index, used)
    y = _response(factors[terms.response], values[terms.response])[rows]
    regressors = {code: values[code] for code in terms.factors + excluded}

    design = Design(terms, regressors, rows, candidates.absorbs)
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
    errors = [
        rank.rounding([stored[name] for code in term for name in factors[code].sources])
        for term in design.sources
    ]
    inputs = dict.fromkeys(name for code in terms.factors for name in factors[code].sources)
    by_position = spec.entity is None and spec.time is None
    source = Source(frame, sample, tuple(inputs), variables, id_levels=by_position)
    model = Regression(
        y=y,
        x=x,
        z=z,
        endog_name=terms.response,
        terms=design.terms,
        common_terms=design.common_terms,
        errors=errors,
        instruments=instruments,
        notes=notes,
        formula=formula,
        common=common,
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
    # A transform, not the data, may have made the gaps: the log of a negative number.
    made = gaps_of(value) & np.all([columns[n].notna() for n in factor.sources], axis=0)
    if not factor.sources or not made.any():
        return []
    return [
        caution(
            f"{show(factor.code)} is undefined in {count(int(made.sum()), 'row')} with no missing "
            f"input, first at {candidates.cell(int(made.argmax()))}. Such rows were dropped as "
            "missing."
        )
    ]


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

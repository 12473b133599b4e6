"""The variables of ``by=``: columns or formula terms, on the fitted rows and on new ones."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from bigcore._util.notes import Note
from bigcore._util.typing import Bools, Floats
from bigcore.core.sample import Variable
from bigcore.data import frames, rank
from bigcore.data.messages import caution, count, listing, show
from bigcore.data.panel import Panel, Source
from bigcore.data.rows import Candidates
from bigcore.data.spec import Spec
from bigcore.exceptions import PanelDataError
from bigcore.formula import formulas, imported
from bigcore.formula.build import timeline_of
from bigcore.formula.factors import Categories, Factor, Value, gaps_of, value_at
from bigcore.formula.inputs import Inputs
from bigcore.formula.new_rows import NewRows
from bigcore.formula.rebuild import Learned, rebuild

_MOST_CATEGORIES = 200
# The latent structure that goes with naming the entity column, the time column, or both.
_LATENT = {(True, False): "groups", (False, True): "cohorts", (True, True): "blocks"}


def read_by(panel: Panel, by: Any) -> dict[str, Any]:
    """The search's options ``by`` and ``latent``."""
    if by is None:
        return {}
    given = list(by) if isinstance(by, list | tuple | pd.Index) else [by]
    if not given or not all(isinstance(name, str) and name.strip() for name in given):
        raise ValueError(
            "by must be the name of a column or a formula term, such as 'debt' or 'lag(debt)', or "
            "a list of them. To split on other values, add them to the data as a column."
        )
    entity, time = set(panel.entities.names), set(panel.periods.names)
    known = [*frames.names_of(panel.source.frame), *entity, *time]
    names = [
        code for text in given for code in ([text] if text in known else _factors(text, known))
    ]
    # One of several id columns, such as the quarter beside the year, is a variable like any other.
    axes = [ids if ids <= set(names) else set() for ids in (entity, time)]
    latent = _LATENT.get((bool(axes[0]), bool(axes[1])))
    if not (rest := tuple(n for n in dict.fromkeys(names) if n not in axes[0] | axes[1])):
        raise ValueError(
            f"by={by!r} names no variable to make rules from. For latent blocks alone, leave it "
            f"out and pass structure={latent or 'blocks'!r}."
        )
    return {"by": rest, "latent": latent}


def _factors(text: str, known: list[Hashable]) -> list[str]:
    return [code for term in formulas.terms_of(text, known) for code in term]


def with_variables(panel: Panel, names: tuple[str, ...]) -> tuple[Panel, list[Note]]:
    """The panel with these variables, less the rows that lack any, and remarks on that."""
    if not names and not panel.arrays.variables:
        return panel, []
    factors = {name: _factor(name, panel.source) for name in names}
    notes = [note for name in names for note in _check_role(panel, name, factors[name])]
    panel = replace(panel, source=_reaching(panel, list(factors.values())))
    inputs, used = _inputs(panel, factors)
    gaps = {name: gaps_of(inputs.fit(factor, used))[used] for name, factor in factors.items()}
    if lacking := [name for name in names if gaps[name].any()]:
        dropped = np.any(list(gaps.values()), axis=0)
        faults = [gaps[name] & ~inputs.lacks_period(factors[name])[used] for name in lacking]
        text = f"{count(int(dropped.sum()), 'row')} with no value of {listing(lacking)} in by="
        panel, used[used] = _without(panel, dropped, text), ~dropped
        notes.append((caution if np.any(faults) else Note)(f"This fit leaves out {text}."))
    variables = []
    for name, factor in factors.items():
        value = value_at(inputs.fit(factor, used), np.flatnonzero(used))
        if isinstance(value, Categories):
            factor.check_categories(value, inputs.columns)
        variables.append(_variable(name, value, panel.arrays.y))
    arrays = replace(panel.arrays, variables=tuple(variables))
    return replace(panel, arrays=arrays, notes=(*panel.notes, *notes)), notes


def new_values(panel: Panel, variable: Variable, rows: NewRows) -> Floats:
    """Coded as the fit's were: NaN if it is missing, and -1 for a category that is new."""
    assert rows.frame is not None
    factors = {variable.name: _factor(variable.name, panel.source)}
    inputs, used = _inputs(panel, factors)
    learned = Learned.of(factors, inputs, used, panel.source.timeline)
    ids, width = rows.id_columns * rows.has_ids, panel.entities.nlevels
    value = learned.values(rows.frame, ids[:width], ids[width:], "needed by by=")[variable.name]
    values = value.values if isinstance(value, Categories) else pd.Series(value[:, 0])
    if variable.categories is not None:
        codes = pd.Index(variable.categories, dtype=object).get_indexer(values.astype(object))
        return np.where(values.isna(), np.nan, codes)
    if isinstance(value, Categories) and values.notna().any():
        raise PanelDataError(f"{show(variable.name)} must hold numbers, as it did in the fit.")
    return values.to_numpy(np.float64, na_value=np.nan)


def _factor(name: str, source: Source) -> Factor:
    known = frames.names_of(source.frame)
    if name.isidentifier():
        frames.lookup(source.frame, name, "named in by=")
    code = f"Q({name!r})" if name in known else name
    columns = formulas.resolve([code], known, patsy.EvalEnvironment([{}]), len(source.frame))[0]
    return Factor(code, columns, {})


def _inputs(panel: Panel, factors: dict[str, Factor]) -> tuple[Inputs, Bools]:
    """The columns that the factors read, and which rows of the subset the panel uses."""
    source, names = panel.source, {name for f in factors.values() for name in f.sources}
    used = np.zeros(len(source.frame), bool)
    used[panel.rows] = True
    return Inputs(source.frame, source.sample, names, source.timeline), used[source.sample]


def _reaching(panel: Panel, factors: list[Factor]) -> Source:
    """The source with the columns and the other periods that these factors read."""
    source, reach = panel.source, {k for factor in factors for k in factor.steps}
    if panel.formula is None:
        if reach:
            raise PanelDataError("A lag in by= needs a model from a formula: use from_formula.")
        return source
    columns = dict.fromkeys([*source.columns, *(n for factor in factors for n in factor.sources)])
    timeline, old = source.timeline, set(source.timeline.reach if source.timeline else ())
    if not reach <= old:
        entity, time = list(panel.entities.names), list(panel.periods.names)
        spec = Spec() if source.id_levels else Spec(entity=entity, time=time)
        candidates = Candidates.of(source.frame, source.sample, spec)
        timeline = timeline_of(source.frame, source.sample, candidates, tuple(sorted(reach | old)))
    return replace(source, columns=tuple(columns), timeline=timeline)


def _check_role(panel: Panel, name: str, factor: Factor) -> list[Note]:
    """Refuse the response, and warn of an endogenous term."""
    if panel.formula is None:
        return []
    terms, source = formulas.parse(panel.formula, panel.common), panel.source

    def latest(code: str) -> set[tuple[Hashable, int]]:
        other = Factor(code, frames.names_of(source.frame), imported.resolved(source.variables))
        return {(n, min(k for m, k in other.reads if m == n)) for n, _ in other.reads if n}

    if (response := latest(terms.response)) and response <= factor.reads:
        raise _on_response(name)
    if not any(latest(code) & factor.reads for term in terms.endogenous for code in term):
        return []
    text = (
        f"{show(name)} in by= is endogenous. Its rules sort rows by their errors, which the "
        "instruments do not undo, so the blocks may be false. Split on its lag, or an instrument."
    )
    return [Note(text, "IdentificationWarning")]


def _on_response(name: str) -> PanelDataError:
    return PanelDataError(
        f"{show(name)} in by= is made from the response, so its rules would only sort rows by "
        "their errors. Split on its lag instead, as in by='lag(y)'."
    )


def _without(panel: Panel, dropped: Bools, what: str) -> Panel:
    old, kept = panel.arrays, np.flatnonzero(~dropped)
    if not len(kept):
        raise PanelDataError(f"No rows are left after dropping {what}. Split on other variables.")
    levels = zip(panel.group_levels, old.absorbed.groups, strict=True)
    panel = replace(
        panel,
        arrays=old.at(kept),
        entities=panel.entities[np.unique(old.entity[kept])],
        periods=panel.periods[np.unique(old.time[kept])],
        group_levels=tuple(labels[np.unique(codes[kept])] for labels, codes in levels),
        rows=panel.rows[kept],
        n_dropped=panel.n_dropped + old.nobs - len(kept),
    )
    try:
        rank.check_rank(panel.arrays, panel.terms + panel.common_terms, {})
        if panel.formula is not None and not panel.source.unsaved:
            rebuild(panel, None)
    except PanelDataError as error:
        raise PanelDataError(
            f"The model's terms cannot stay as they are without the {what}. Leave those rows out "
            "when you set up the model, with subset=."
        ) from error
    return panel


def _variable(name: str, value: Value, y: Floats) -> Variable:
    if isinstance(value, Categories):
        codes, labels = pd.factorize(value.values.astype(object), sort=True)
        found = Variable(name, codes.astype(float), tuple(labels.tolist()))
    else:
        found = Variable(name, value[:, 0].copy())
        if value.shape[1] > 1 or np.isinf(value).any():
            raise PanelDataError(f"{show(name)} in by= must be one finite number in each row.")
    if np.ptp(found.values) == 0:
        raise PanelDataError(f"{show(name)} in by= is constant in the rows used. Leave it out.")
    if len(found.categories or ()) > _MOST_CATEGORIES:
        raise PanelDataError(
            f"{show(name)} in by= has more than {_MOST_CATEGORIES} categories. Merge some, or name "
            "the entity column in by= to group the entities."
        )
    # A copy of the response under another name, or on another scale, has its order.
    some = slice(None, None, 1 + len(y) // 1000)
    own, of_y = (np.unique(v[some], return_inverse=True)[1] for v in (found.values, y))
    if np.array_equal(own, of_y) or np.array_equal(own, of_y.max() - of_y):
        raise _on_response(name)
    return found

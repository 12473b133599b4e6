"""The user's own columns as explanatory terms, and the entities' slopes regressed on them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from bigcore._util.notes import Note
from bigcore._util.typing import Floats, Ints
from bigcore.core.local import LocalBasis
from bigcore.data import frames
from bigcore.data.messages import count, listing, show
from bigcore.data.panel import Panel
from bigcore.estimate.by_entity import EntityEstimates
from bigcore.exceptions import PanelDataError
from bigcore.formula.build import panel_from_formula

# Sentences of a model's messages that name keywords which only a model takes.
_MODEL_ADVICE = re.compile(r"(?<=\. )[A-Z](?:(?!\. ).)*(?:entity_effects|common)=.*")


@dataclass(frozen=True, eq=False)
class TraitRegression:
    """A row per trait, and a column per varying term."""

    traits: tuple[str, ...]
    params: Floats
    bse: Floats
    rsquared: Floats
    n_entities: int
    notes: list[Note]


def regress(
    model: Panel, own: EntityEstimates, formula: Any, data: Any, env: patsy.EvalEnvironment
) -> TraitRegression:
    """Least squares across entities, with HC3 errors, since their estimates differ in noise."""
    panel = read_traits(model, formula, data, env)
    owners, traits = model.arrays.entity[panel.rows], np.array(panel.terms)
    kept, notes = own.used[owners], list(panel.notes)
    entities, first, codes = np.unique(owners[kept], return_index=True, return_inverse=True)
    if len(entities) < len(traits) + 2:
        raise PanelDataError(
            f"{count(len(entities), 'entity has', 'entities have')} both estimates and every term "
            f"of {formula!r}, and its {len(traits)} coefficients need more. Use fewer terms."
        )

    def means(values: Floats) -> Floats:
        sums = [np.bincount(codes, column) for column in values[kept].T]
        return np.asarray(np.column_stack(sums) / np.bincount(codes)[:, None])

    rows, y = panel.arrays.x, own.entity_params[entities]
    x, errors = means(rows), means(panel.arrays.rounding.of(rows))
    found = LocalBasis(0 * entities, x, None, np.sqrt(means(rows**2)), errors)
    if not found.kept.all():
        raise PanelDataError(
            f"Across entities, {show(str(traits[found.kept[0].argmin()]))} is constant or "
            "collinear with the terms before it. Leave it out."
        )
    influence = found.basis @ np.linalg.inv(found.triangle[0]).T
    params, slack = influence.T @ y, 1 - (found.basis**2).sum(axis=1)
    resid, alone = y - x @ params, slack < 1e-9
    variance = (influence**2).T @ (resid / np.where(alone, np.inf, slack)[:, None]) ** 2
    if (blind := (influence[alone] ** 2).sum(axis=0) > 1e-9 * (influence**2).sum(axis=0)).any():
        text = f"No standard error for {listing(traits[blind].tolist())}, which one entity decides."
        notes.append(Note(text, "FewClustersWarning"))
    if (moving := (rows[kept] != rows[kept][first][codes]).any(axis=0)).any():
        notes.append(
            Note(f"Entities' means over time stand for {listing(traits[moving].tolist())}.")
        )
    if lost := int(own.used.sum()) - len(entities):
        notes.append(Note(f"{count(lost, 'entity', 'entities')} with missing values left out."))
    if model.common_terms or model.arrays.absorbed.time or model.arrays.absorbed.groups:
        notes.append(Note("The errors take common terms and shared effects as known."))
    bse = np.sqrt(np.where(blind[:, None], np.nan, variance))
    rsquared = 1 - (resid**2).mean(axis=0) / y.var(axis=0)
    return TraitRegression(panel.terms, params, bse, rsquared, len(entities), notes)


def read_traits(panel: Panel, formula: Any, data: Any, env: patsy.EvalEnvironment) -> Panel:
    """The formula on the fitted rows, read and checked as a model's is."""
    if not isinstance(formula, str) or "~" in formula.strip().removeprefix("~"):
        raise ValueError(
            f"The formula takes the terms alone, such as 'size + C(region)'; got {formula!r}."
        )
    frame = panel.source.frame
    columns = {name: panel.column(name) for name in _single(frames.names_of(frame))}
    if data is not None:
        extra = frames.as_frame(data)
        rows = _rows_of(extra.index, panel)
        columns |= {name: values.iloc[rows] for name, values in extra.items()}
    columns |= {values.name: values for values in panel.id_values()}
    table = pd.DataFrame({name: values.array for name, values in columns.items()})
    response = "block"
    while response in columns:
        response += "_"
    # The response only has to be complete. Were it the blocks, a term could pass for its lag.
    table[response] = np.sqrt(np.arange(len(table)) + 2.0)
    text = f"{response} ~ {formula.strip().removeprefix('~')}"
    ids = list(panel.entities.names), list(panel.periods.names)
    entity, time = (names if len(names) > 1 else names[0] for names in ids)
    try:
        return panel_from_formula(text, table, eval_env=env, entity=entity, time=time)
    except PanelDataError as error:
        raise PanelDataError(_MODEL_ADVICE.sub("Change or drop that term.", str(error))) from None


def _rows_of(index: pd.Index, panel: Panel) -> Ints:
    """Where each fitted row is in a frame that has a row per input row, or per entity."""
    try:
        if index.names == panel.entities.names and index.is_unique:
            return frames.match_rows(index, panel.entities, "data")[panel.arrays.entity]
        return frames.match_rows(index, panel.source.frame.index, "data")[panel.rows]
    except PanelDataError as error:
        raise PanelDataError(
            f"{str(error).partition(' Give it')[0]} Give it the data's index, with .set_axis(), or "
            f"one row per entity and {show(panel.entity_name)} as its index."
        ) from None


def _single(names: Sequence[Any]) -> list[Any]:
    return [name for name in names if name is not None and names.count(name) == 1]

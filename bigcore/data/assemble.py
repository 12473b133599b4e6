"""From checked rows and their numbers to a panel."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np
import pandas as pd

from bigcore._util.notes import Note
from bigcore._util.typing import Floats, Ints
from bigcore.core.absorbed import Absorbed
from bigcore.core.sample import Instruments, Sample
from bigcore.data import by_row, calendar_notes, ids, limits, rank, strays
from bigcore.data.calendar import Calendar
from bigcore.data.messages import count, show
from bigcore.data.panel import Panel, Source
from bigcore.data.rows import Candidates
from bigcore.data.spec import interactive
from bigcore.exceptions import PanelDataError


@dataclass(frozen=True, kw_only=True)
class Regression:
    """A model's numbers at the rows used, with their names."""

    y: Floats
    x: Floats
    z: Floats
    endog_name: str
    terms: tuple[str, ...]
    common_terms: tuple[str, ...]
    errors: Sequence[Floats | None]  # the rounding in y, x, z and any instruments
    # The term behind each column that may go if it is redundant, as no formula can leave it out.
    crossed: Mapping[str, str] = field(default_factory=dict)
    instruments: Instruments | None = None
    notes: Sequence[Note] = ()
    formula: str | None = None
    common: str | None = None
    n_lost_to_lags: int = 0
    lagged_outcomes: tuple[str, ...] = ()


def assemble(model: Regression, candidates: Candidates, rows: Ints, source: Source) -> Panel:
    """``rows`` are the positions, among the candidates, of the rows used."""
    if not model.terms and not candidates.absorbs:
        raise PanelDataError(
            "No term is left whose coefficient can vary by block. Add a regressor, or fit an "
            "intercept alone ('y ~ 1') to find blocks in the mean."
        )
    units, dates = ([c.at(rows) for c in side] for side in (candidates.entity, candidates.time))
    notes = [*candidates.notes, *limits.check_grid(units, dates)]
    entity, entities = ids.encode(units, ids.entity_order)
    if source.timeline is None:
        time, whole = Calendar.read(dates)
        calendar, listed = whole, (entity, time)
    else:  # the lags have read the periods already, with those of the dropped rows
        whole = source.timeline.calendar
        seen, time = np.unique(source.timeline.time[rows], return_inverse=True)
        calendar, listed = whole.at(seen), (source.timeline.entity, source.timeline.time)
    labels = calendar.labels
    # A misspelt id costs its row the lag, so that the row is no longer among those used.
    for column in units if source.timeline is None else candidates.entity:
        notes += ids.lookalike_notes(column.labels, column.name)
    notes += strays.stray_notes(candidates.entity, candidates.time)
    spacing = source.timeline is not None or bool(candidates.spec.entity_trends)
    notes += calendar_notes.on_reading(whole, *listed, spacing)
    absorbed, group_levels = _absorbed(candidates, rows, calendar, notes)
    weights, weights_name, n_weightless = None, None, 0
    if candidates.weights is not None:
        weights, weights_name = candidates.weights.to_numpy()[rows], str(candidates.weights.name)
        rank.check_magnitude(weights, weights_name)
        if n_weightless := int((candidates.weights == 0).sum()):
            dropped = count(n_weightless, "row was", "rows were")
            notes.append(Note(f"{dropped} dropped for a zero weight in {show(weights_name)}."))
    arrays = Sample(
        y=model.y,
        x=model.x,
        z=model.z,
        entity=entity,
        time=time,
        n_entities=len(entities),
        n_periods=len(labels),
        absorbed=absorbed,
        weights=weights,
        instruments=model.instruments,
    ).with_errors(model.errors)
    rank.check_magnitude(arrays.y, model.endog_name)
    names = model.terms + model.common_terms
    kept, remarks = rank.check_rank(arrays, names, model.crossed)
    names, arrays = tuple(compress(names, kept)), arrays if kept.all() else arrays.keeping(kept)
    lagged = {*model.lagged_outcomes, *by_row.lagged_outcomes(arrays, names)}
    return Panel(
        # The checks above go by the entity effects, as the factors are yet to be estimated.
        arrays=arrays.absorbing(interactive=interactive(candidates.spec.factors)),
        endog_name=model.endog_name,
        terms=names[: arrays.x.shape[1]],
        common_terms=names[arrays.x.shape[1] :],
        entities=entities,
        periods=labels,
        entity_name=ids.id_name(units),
        time_name=ids.id_name(dates),
        rows=source.sample[rows],
        n_dropped=len(source.sample) - len(rows),
        notes=(*notes, *model.notes, *remarks),
        formula=model.formula,
        common=model.common,
        source=source,
        weights_name=weights_name,
        n_zero_weight=n_weightless,
        n_lost_to_lags=model.n_lost_to_lags,
        group_levels=group_levels,
        lagged_outcomes=tuple(name for name in names if name in lagged),
    )


def _absorbed(
    candidates: Candidates, rows: Ints, calendar: Calendar, notes: list[Note]
) -> tuple[Absorbed, tuple[pd.Index, ...]]:
    """What is absorbed, and each further term's labels. Adds its remarks to ``notes``."""
    spec = candidates.spec
    by_entity = bool(spec.entity_effects or spec.entity_trends or spec.factors)
    by_time = bool(spec.time_effects)
    groups, levels, names = [], [], []
    for term in candidates.groups:
        if _same_ids(term, candidates.entity):
            by_entity = True
            continue
        if _same_ids(term, candidates.time):
            by_time = True
            continue
        columns = [column.at(rows) for column in term]
        codes, found = ids.encode(columns, ids.entity_order)
        name = ":".join(str(column.name) for column in columns)
        if len(found) == len(rows):
            raise PanelDataError(
                f"{show(name)} in absorb= has a different level in each of the {len(rows):,} "
                "rows, so it leaves nothing to explain. Absorb a coarser grouping. For a trend "
                "per entity, pass entity_trends=True."
            )
        for column in columns:
            notes += [n for n in ids.lookalike_notes(column.labels, column.name) if n not in notes]
        groups.append(codes)
        levels.append(found)
        names.append(name)
    absorbed = Absorbed(
        entity=by_entity,
        time=by_time,
        trend=calendar.places - calendar.places[0] if spec.entity_trends else None,
        cce=bool(spec.factors) and interactive(spec.factors) is None,
        listed=bool(candidates.groups),
        groups=tuple(groups),
        group_names=tuple(names),
    )
    return absorbed, tuple(levels)


def _same_ids(first: list[ids.IdColumn], second: list[ids.IdColumn]) -> bool:
    codes = {column.name: column.codes for column in second}
    return len(first) == len(second) and all(
        np.array_equal(column.codes, codes.get(column.name, ())) for column in first
    )

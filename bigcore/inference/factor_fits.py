"""Interactive fixed effects around a fit: the search, what they rule out, and what to report."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from bigcore._util.notes import Note
from bigcore.core.effects import Effects
from bigcore.core.options import SearchOptions
from bigcore.core.partition import overlap, same_blocks
from bigcore.core.sample import Sample
from bigcore.data.messages import count
from bigcore.data.panel import Panel
from bigcore.estimate.interactive import absorbing, free_parameters, most_factors, with_factors
from bigcore.exceptions import PanelDataError
from bigcore.inference.placement import Placed
from bigcore.search.selection import Selection

_ROUNDS = 4
_CCE = "Use factors='cce', which has no factors to estimate."


def check(
    sample: Sample, bias_correction: str | None = None, options: SearchOptions | None = None
) -> None:
    """Refuse what least squares with estimated factors cannot do."""
    if sample.absorbed.interactive is None:
        return
    asked = sample.absorbed.interactive.count
    name = f"factors={asked or 'auto'!r}"
    if sample.instruments is not None:
        raise ValueError(
            f"{name} does not work with instruments: the factors are fitted by least squares, "
            f"which an endogenous term biases. {_CCE}"
        )
    if bias_correction:
        raise ValueError(
            f"{name} does not work with bias_correction='jackknife': half of the periods do not "
            f"show the same factors as the whole. {_CCE}"
        )
    if options and (options.method == "paper" or options.tuned):
        given = "method='paper'" if options.method == "paper" else f"{options.tuning[0]}="
        raise ValueError(
            f"{given} belongs to the fusion estimator, which does not cover {name}. Leave it out."
        )
    if asked:
        terms = sample.x.shape[1] + sample.z.shape[1]
        df = sample.nobs - terms - Effects(absorbing(sample, None)).rank
        most = 0
        while free_parameters(sample, most) < free_parameters(sample, most + 1) < df:
            most += 1
        if asked > most:
            raise PanelDataError(
                f"{name} leaves nothing to estimate the errors from: {sample.nobs:,} rows of "
                f"{count(sample.n_entities, 'entity', 'entities')} and "
                f"{count(sample.n_periods, 'period')} allow at most {count(most, 'factor')}. "
                "Ask for fewer, or pass factors='auto'."
            )


def search(
    sample: Sample, find: Callable[[Sample], Selection], levels: bool
) -> tuple[Sample, Selection]:
    """Estimate the factors given the blocks, and search given the factors, until both settle."""
    labels = np.zeros(sample.nobs, dtype=np.intp)
    fitted = with_factors(sample, labels, levels)
    for _ in range(_ROUNDS):
        assert fitted.absorbed.interactive is not None
        # Loadings stay free in the search, or they would keep what a block should explain.
        selection = find(absorbing(sample, replace(fitted.absorbed.interactive, loadings=None)))
        before, labels = labels, selection.labels
        if same_blocks(before, labels):
            return fitted, selection
        fitted = with_factors(sample, labels, levels)
    shared = overlap(before, labels)
    moved = sample.nobs - min(shared.max(axis=0).sum(), shared.max(axis=1).sum())
    text = (
        f"The blocks and the factors did not settle in {_ROUNDS} rounds: the last one moved "
        f"{count(int(moved), 'observation')}. Compare the blocks with those under factors='cce'."
    )
    note = Note(text, "ConvergenceWarning" if moved > 0.05 * sample.nobs else None)
    return fitted, replace(selection, notes=(*selection.notes, note))


def refuse_draws(sample: Sample, method: str) -> None:
    if sample.absorbed.interactive:
        raise ValueError(
            f"{method}() would hold the interactive fixed effects at their estimates, which were "
            f"fitted to these blocks, and so would overstate the evidence for them. {_CCE}"
        )


def in_fitted_periods(sample: Sample, placed: Placed) -> Placed:
    """Factors are known only in the periods that were fitted."""
    if not sample.absorbed.interactive:
        return placed
    new = placed.live & (placed.rows.time == -1)
    if new.any():
        raise PanelDataError(
            f"Cannot predict {count(int(new.sum()), 'row')} with a new period, first at "
            f"{placed.rows.labels(int(new.argmax()))}. The common factors are not known there: "
            "drop such rows, or fit without factors."
        )
    return replace(placed, live=placed.live & (placed.rows.time >= 0))


def tables(panel: Panel) -> tuple[pd.DataFrame | None, pd.DataFrame | None]:
    """The factors and the loadings, with NaN where too few rows determine them."""
    sample, absorbed = panel.arrays, panel.arrays.absorbed
    found = absorbed.interactive
    if found is None or found.factors is None or found.loadings is None:
        return None, None
    width = found.factors.shape[1]
    columns = pd.RangeIndex(1, width + 1, name="factor")
    factors = pd.DataFrame(found.factors, panel.periods.copy(), columns, copy=True)
    loadings = pd.DataFrame(found.loadings, panel.entities.copy(), columns, copy=True)
    factors.iloc[np.bincount(sample.time) < width + absorbed.time] = np.nan
    loadings.iloc[np.bincount(sample.entity) < width + 1 + (absorbed.trend is not None)] = np.nan
    return factors, loadings


def factor_notes(sample: Sample) -> list[Note]:
    found = sample.absorbed.interactive
    if found is None or found.factors is None:
        return []
    notes, width = [], found.factors.shape[1]
    if found.count is None:
        text = f"Bai and Ng's criterion, checked against noise, chose {count(width, 'factor')}"
        if width and width == most_factors(sample):
            text += ", the most that it tries. Persistent errors can pass for factors"
        notes.append(Note(f"{text}."))
    elif width < found.count:
        notes.append(Note("The fit is exact without factors, so none was estimated."))
    if not found.converged:
        text = (
            "The interactive fixed effects did not converge, so the estimates are unreliable. "
            "With many gaps, or more factors than the data hold, least squares may have no "
            "minimum. Ask for fewer factors, or use factors='cce'."
        )
        notes.append(Note(text, "ConvergenceWarning"))
    return notes

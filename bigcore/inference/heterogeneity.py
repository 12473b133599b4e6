"""The table of how much the entities' slopes differ, term by term."""

import numpy as np
import pandas as pd

from bigcore._util.notes import Note
from bigcore._util.runtime import single_blas_thread
from bigcore.core.effects import Effects
from bigcore.data.messages import listing
from bigcore.data.panel import Panel
from bigcore.estimate.by_entity import Regressions, own_columns, own_part
from bigcore.exceptions import PanelDataError
from bigcore.inference.by_entity import check
from bigcore.inference.distributions import check_alpha
from bigcore.inference.notes import FEW_CLUSTERS
from bigcore.inference.stretches import Stretches
from bigcore.latent.by_entity import MOST_RANDOM

_NEEDS = (
    "A term must vary, apart from the other terms and effects, within two separate stretches of "
    "periods, in three entities or more. That takes at least five periods."
)


def spread_table(panel: Panel, alpha: float) -> tuple[pd.DataFrame, list[Note]]:
    check(panel, "heterogeneity")
    alpha, terms = check_alpha(alpha), pd.Index(panel.terms, name="term")
    if len(terms) > MOST_RANDOM:
        raise PanelDataError(
            f"heterogeneity() takes at most {MOST_RANDOM} varying terms, and the formula has "
            f"{len(terms):,}. Move the others to common=."
        )
    lagged, constant = terms.isin(panel.lagged_outcomes), np.ptp(panel.arrays.x, axis=0) == 0
    table = pd.DataFrame(np.nan, terms, ["sd", "sd_lower", "sd_upper", "pvalue"])
    with single_blas_thread():
        own = Regressions(panel.arrays)
        found = _stretches(own)
        measured = ~own.loose[~own.short].any(axis=0) & ~lagged & (found.n_units > 2)
        for j in np.flatnonzero(measured).tolist():
            if (form := found.form(j)) is not None:
                sd, low, high = np.sqrt(found.interval(form, alpha))
                pvalue = found.test(form)[1]
                table.iloc[j] = sd, low if pvalue < alpha else 0.0, high, pvalue
    lost, notes = table["sd"].isna().to_numpy(), []
    if constant.any():
        notes.append(Note("The intercept is NaN: a persistent error cannot be told from a level."))
    if lagged.any():
        text = "A lagged outcome's bias varies with an entity's noise, and would pass for a spread."
        notes.append(Note(f"NaN for {listing(terms[lagged])}. {text}"))
    if (flat := lost & ~constant & ~lagged).any():
        notes.append(Note(f"NaN for {listing(terms[flat])}. {_NEEDS}", "IdentificationWarning"))
    if lost.all():
        reasons = " ".join(note.text for note in notes)
        raise PanelDataError(
            f"heterogeneity() can measure no slope's spread here. {reasons} "
            "Move terms to common=, absorb less, or use fit_random_coefficients()."
        )
    notes.insert(
        0, Note("sd is the spread of the entities' true slopes. pvalue tests that it is 0.")
    )
    if found.n_units < FEW_CLUSTERS:
        notes.append(Note(f"With {found.n_units} entities, only a large spread can be detected."))
    return table, notes


def _stretches(own: Regressions) -> Stretches:
    """Common terms and shared effects are estimated beside each entity's slopes, and taken off."""
    sample = own.sample
    columns = own_columns(sample, sample.z)
    effects = Effects(own_part(sample), own.own.factors, columns if columns.size else None)
    return Stretches(sample, own.net(sample.y - sample.z @ own.common()), effects)

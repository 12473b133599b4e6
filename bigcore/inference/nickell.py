"""The note on a lagged outcome under entity effects."""

from bigcore._util.notes import Note
from bigcore.inference.fit import Fit


def nickell_notes(fit: Fit) -> list[Note]:
    sample, lagged = fit.panel.arrays, fit.panel.lagged_outcomes
    if not (lagged and sample.absorbed.entity) or fit.record.bias_correction:
        return []
    remedy = (
        "Pass bias_correction='jackknife', or fit differences with an earlier lag as the "
        "instrument."
    )
    if sample.absorbed.interactive:
        remedy = "To correct it, use factors='cce' with bias_correction='jackknife'."
    return [
        Note(
            f"{lagged[0]} is made from the outcome's past, so under entity effects its coefficient "
            f"has a bias of order 1/T (Nickell, 1981), here with about "
            f"{sample.nobs / sample.n_entities:.0f} periods per entity. {remedy}"
        )
    ]

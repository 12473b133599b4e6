"""The summary's line on how much the entities' slopes differ."""

from bigcore.data.panel import Panel
from bigcore.inference.heterogeneity import spread_table
from bigcore.report.text import label

_MOST_TERMS = 4


def spread_sentence(panel: Panel) -> str:
    """Empty for a model whose spread cannot be measured."""
    try:
        table = spread_table(panel, 0.05)[0].dropna()
    except ValueError:
        return ""
    terms = [
        f"{label(term)} {sd:.3g} ({low:.3g} to {high:.3g})"
        for term, sd, low, high, _ in table[:_MOST_TERMS].itertuples()
    ]
    if not terms:
        return ""
    return (
        f"s.d. of entities' slopes net of noise (95% interval): {', '.join(terms)}. See "
        "model.heterogeneity(), fit_mean_group() and fit_random_coefficients()."
    )

"""Who or when each split separates, in the user's labels."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bigcore._util.typing import Bools, Ints
from bigcore.data.messages import count
from bigcore.data.panel import Panel
from bigcore.inference.fit import Fit
from bigcore.report import rules
from bigcore.report.seasons import recurring
from bigcore.report.text import label
from bigcore.search.tree import ENTITIES, LEAST_PVALUE, PERIODS, Split

COLUMNS = ("along", "description", "explained", "pvalue", "distinct", "used")
# How much a description lists. `describe_blocks` has the rest.
_MOST_NAMES, _MOST_RUNS, _MOST_PATTERNS = 6, 3, 3


def split_table(fit: Fit) -> pd.DataFrame | None:
    splits = fit.evidence.splits if fit.evidence else None
    if splits is None:
        return None
    rows = [(s.along, describe(fit, s), s.explained, s.pvalue, s.distinct, s.used) for s in splits]
    table = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="split"), list(COLUMNS))
    return table.astype({"explained": float, "pvalue": float, "distinct": bool, "used": bool})


def in_words(split: Split) -> str:
    """Such as "explains 63%, p<0.001, distinct"."""
    share = f"{split.explained:.0%}" if split.explained >= 0.01 else "under 1%"
    if math.isnan(split.log_p):
        return f"explains {share}, not shown to be distinct"
    if math.isinf(split.log_p):
        units = "entities" if split.along == ENTITIES else "periods"
        return f"explains {share}, with too few {units} to test"
    verdict = "distinct" + " but small" * (not split.used) if split.distinct else "not distinct"
    return f"explains {share}, {p_in_words(split.pvalue)}, {verdict}"


def p_in_words(p: float) -> str:
    return (
        f"p<{LEAST_PVALUE}" if round(p, 9) <= LEAST_PVALUE else "p>0.5" if p > 0.5 else f"p={p:.2g}"
    )


def blocks_of(fit: Fit, rows: Bools) -> str:
    numbers = [str(block + 1) for block in np.unique(fit.design.labels[rows])]
    return f"block{'s' * (len(numbers) > 1)} {joined(numbers)}"


def describe(fit: Fit, split: Split) -> str:
    panel, inside, outside = fit.panel, split.side > 0, split.side < 0
    if split.rule:
        text = label(rules.in_words(fit, split.rule, split.used))
    else:
        text = cells(panel, inside, outside, split.along)
    if split.terms:
        return f"{joined([term_name(fit, term) for term in split.terms])}: {text}"
    if not split.used:
        return text + (f", within {blocks_of(fit, inside)}" if fit.design.n_blocks > 1 else "")
    return f"{blocks_of(fit, inside)} against {blocks_of(fit, outside)}: {text}"


def term_name(fit: Fit, term: int) -> str:
    """The level comes after the terms."""
    return label(fit.panel.terms[term]) if term < len(fit.panel.terms) else "level"


def cells(panel: Panel, inside: Bools, outside: Bools, along: str) -> str:
    """The rows ``inside``, as against those ``outside``."""
    sample = panel.arrays
    if along == ENTITIES:
        return _entities(panel, np.unique(sample.entity[inside]))
    if along == PERIODS:
        when = _periods(panel, sample.time[inside], sample.time[inside | outside])
        return (
            when.removeprefix("in ")
            if when.startswith("in ") and " of " in when
            else f"periods {when}"
        )
    # Entities are listed together if they are inside over the same span of periods.
    rows = pd.DataFrame({"time": sample.time[inside]}).groupby(sample.entity[inside])["time"]
    spans = rows.agg(["min", "max"])
    whole = np.bincount(sample.entity, outside, sample.n_entities)[spans.index] == 0
    spans.loc[whole] = -1
    patterns = sorted(spans.groupby(["min", "max"]).groups.values(), key=len, reverse=True)
    if len(patterns) > _MOST_PATTERNS:
        first, last = (label(panel.periods[t]) for t in spans["min"][~whole].agg(["min", "max"]))
        when = f"at dates of their own, first between {first} and {last}"
        return f"{_entities(panel, spans.index.to_numpy())}, {when}"
    parts = []
    for members in patterns:
        theirs = np.isin(sample.entity, members)
        when = _periods(
            panel, sample.time[inside & theirs], sample.time[(inside | outside) & theirs]
        )
        parts.append(f"{_entities(panel, np.asarray(members))} {when}")
    return "; ".join(parts)


def joined(words: Sequence[str], last: str = "and") -> str:
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)


def _entities(panel: Panel, codes: Ints) -> str:
    names = [label(name) for name in panel.entities[codes[:_MOST_NAMES]]]
    numbered = pd.api.types.is_numeric_dtype(panel.entities.dtype)
    if len(codes) <= _MOST_NAMES:
        return f"{label(panel.entity_name)} " * numbered + joined(names)
    return f"{count(len(codes), 'entity', 'entities')} ({', '.join(names[:-1])}, ...)"


def _periods(panel: Panel, inside: Ints, among: Ints) -> str:
    among = np.unique(among)
    chosen = np.isin(among, inside)
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
    if chosen.all():
        return "throughout"
    if len(edges) > _MOST_RUNS:
        season = recurring(panel.calendar, among, chosen)
        first = ", ".join(map(label, panel.periods[among[chosen][:3]]))
        return f"in {chosen.sum():,} of {len(among):,} periods ({season or first + ', ...'})"
    runs = []
    for start, stop in edges:
        first, last = (label(panel.periods[among[t]]) for t in (start, stop - 1))
        if stop - start == 1:
            runs.append(f"in {first}")
        elif among[stop - 1] == len(panel.periods) - 1:
            runs.append(f"from {first} on")
        else:
            runs.append(f"up to {last}" if among[start] == 0 else f"from {first} to {last}")
    return joined(runs)

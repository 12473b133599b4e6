"""The time order of period labels of any type."""

from itertools import pairwise
from numbers import Real

import numpy as np
import pandas as pd

from bigcore._util.notes import Note
from bigcore._util.typing import Ints
from bigcore.data import frames, ids
from bigcore.data.messages import caution, listing, show
from bigcore.data.period_text import readings
from bigcore.exceptions import PanelDataError


def time_order(labels: pd.Index, name: str) -> Ints:
    """The positions of distinct ``labels`` from the earliest to the latest."""
    if len(labels) == 1:
        return np.arange(1)
    if isinstance(labels, pd.CategoricalIndex):
        if labels.ordered:
            return np.argsort(labels.codes)
        labels = labels.astype(labels.categories.dtype)
    if labels.dtype.kind == "f" and np.isinf(labels).any():
        raise PanelDataError(f"{show(name)} has an infinite period. Correct or drop those rows.")
    if labels.dtype.kind == "O" and any(isinstance(label, str) for label in labels):
        return _text_order(labels, name)
    try:
        return np.asarray(labels.argsort())
    except (TypeError, ValueError) as error:
        kinds = {(type(v), getattr(v, "tzinfo", None) is None): v for v in labels}
        raise PanelDataError(
            f"The periods in {show(name)} cannot be compared with each other: "
            f"{listing(kinds.values() if len(kinds) > 1 else labels, 3)}. "
            "Convert the column to one type, as with pd.to_datetime."
        ) from error


def order_notes(periods: pd.Index, name: str) -> list[Note]:
    """A warning when ordered categories contradict what their labels say."""
    if not isinstance(periods, pd.CategoricalIndex) or not periods.ordered:
        return []
    try:
        order = time_order(periods.as_unordered(), name)
    except PanelDataError:
        return []
    backward = np.flatnonzero(np.diff(order) < 0)
    # Month names alone may well follow a fiscal year.
    if not len(backward) or not any(c.isdigit() for c in str(periods[0])):
        return []
    early, late = periods[order[backward[0]]], periods[order[backward[0] + 1]]
    return [
        caution(
            f"The ordered categories of {show(name)} put {show(late)} before {show(early)}, and "
            "that order was used. If it is wrong, reorder them or use .cat.as_unordered()."
        )
    ]


def merge(
    fitted: pd.Index, dates: list[ids.IdColumn], rows: Ints
) -> tuple[Ints, Ints, pd.Index] | None:
    """The codes of fitted periods and of some new rows in one time order, and its labels.

    None if the new periods have no place among the fitted ones.
    """
    merged = []
    try:
        for j, column in enumerate(dates):
            old = pd.Index(frames.level(fitted, j))
            new = column.labels[column.codes[rows]]
            merged.append(ids.IdColumn.of(pd.Series(_append(old, new), name=column.name)))
        order, labels = ids.encode(merged, time_order)
    except PanelDataError:
        return None
    known = order[: len(fitted)]
    return (known, order[len(fitted) :], labels) if (np.diff(known) > 0).all() else None


def _append(old: pd.Index, new: pd.Index) -> pd.Index:
    labels = [*old.tolist(), *ids.comparable(new, old).tolist()]
    for side in (new, old):
        ordered = isinstance(side, pd.CategoricalIndex) and side.ordered
        if ordered and set(labels) <= set(side.categories):
            return pd.CategoricalIndex(labels, dtype=side.dtype)
    return pd.Index(labels, tupleize_cols=False)


def _text_order(labels: pd.Index, name: str) -> Ints:
    texts = [show(label) if isinstance(label, Real) else str(label) for label in labels]
    found = readings(texts)
    if not found:
        raise PanelDataError(
            f"The time order of {show(name)} cannot be told from labels such as "
            f"{listing(_examples(texts), 4)}. Write every period in one form, use numbers or "
            f"dates, or state the order with pd.Categorical(data[{show(name)}], "
            "categories=[...], ordered=True)."
        )
    orders = {
        reading: sorted(range(len(keys)), key=keys.__getitem__) for reading, keys in found.items()
    }
    (reading, order), *others = orders.items()
    for a, b in pairwise(order):
        if found[reading][a] == found[reading][b]:
            raise PanelDataError(
                f"{show(name)} writes one period in two ways, {show(labels[a])} and "
                f"{show(labels[b])}. Use one spelling and one type: .astype(str).str.strip() "
                "removes stray spaces."
            )
    for other, other_order in others:
        for a, b in zip(order, other_order, strict=True):
            if a != b:
                raise PanelDataError(
                    f"The time order of {show(name)} is ambiguous: {show(labels[a])} comes before "
                    f"{show(labels[b])} when read as {reading}, and after it when read as {other}. "
                    f"Convert the column with pd.to_datetime(data[{show(name)}], format=...), "
                    "such as format='%d/%m/%Y', or make it an ordered pd.Categorical."
                )
    return np.array(order)


def _examples(texts: list[str]) -> list[str]:
    """One label of each form, so that the odd one out is shown."""
    forms = {"".join(c for c in text if not c.isdigit()): text for text in reversed(texts)}
    return sorted(forms.values()) if len(forms) > 1 else texts

"""Pieces of error messages: labels as the user wrote them, counts, and near misses."""

import difflib
import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from bigcore._util.notes import Note
from bigcore.exceptions import PanelDataError

_YEAR = re.compile(r"(?<!\d)(1[89]|20)\d\d(?!\d)")
_SEP_LINE = re.compile(r"\ufeff?sep=(.?)", re.IGNORECASE)


def show(label: Any) -> str:
    """A label without NumPy's or pandas' wrappers."""
    if isinstance(label, tuple):
        return f"({', '.join(map(show, label))})"
    if isinstance(label, str):
        return repr(str(label) if len(label) <= 80 else label[:77] + "...")
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        return str(label.date())
    if (
        isinstance(label, float | np.floating)
        and float(label).is_integer()
        and abs(float(label)) < 1e15
    ):
        return str(int(label))
    return str(label)


def listing(labels: Iterable[Any], limit: int = 6, form: Callable[[Any], str] = show) -> str:
    """The first few, and a count of the rest."""
    items = list(labels)
    text = ", ".join(map(form, items[:limit]))
    return text if len(items) <= limit else f"{text} and {len(items) - limit:,} more"


def count(number: int, noun: str, plural: str | None = None) -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def caution(text: str) -> Note:
    return Note(text, "PanelDataWarning")


def nearest(name: Any, options: Iterable[Any]) -> list[Any]:
    """The options that ``name`` could be a slip for, best first."""
    folded: dict[str, Any] = {}
    for option in options:
        folded.setdefault(str(option).strip(" \t\ufeff\xa0").casefold(), option)
    key = str(name).strip().casefold()
    if key in folded:
        return [folded[key]]
    close = difflib.get_close_matches(key, folded, n=3)
    close += [text for text in folded if key in re.split(r"\W+", text) and text not in close]
    return [folded[text] for text in close[:3]]


def layout_hint(columns: Iterable[Any]) -> str:
    """What the column names say about a frame that is wide or was misread; empty if nothing."""
    names = list(columns)
    if names and (line := _SEP_LINE.fullmatch(str(names[0]))):
        separator = f" and sep={line[1]!r}" if line[1] else ""
        return (
            f" The file's first line, which starts {line[0].lstrip(chr(0xFEFF))!r}, tells Excel "
            f"the separator and was read as the header. Read it with skiprows=1{separator}."
        )
    dated = [name for name in names if _YEAR.search(str(name))]
    if len(dated) >= 3:
        return (
            f" The data look wide, with a column per period ({listing(dated, 3)}). Reshape them to "
            "one row per entity and period, with data.melt(...) or pd.wide_to_long(...)."
        )
    for separator in ";\t|":
        if len(names) <= 2 and any(str(name).count(separator) >= 2 for name in names):
            return f" The columns were not split: read the file with sep={separator!r}."
    if sum(str(name).startswith("Unnamed: ") for name in names) > len(names) / 2:
        return " Most columns have no name: if the file starts with a title, use skiprows=."
    return ""


def unknown_column(name: Any, columns: Iterable[Any], role: str) -> PanelDataError:
    names = list(columns)
    close = [c for c in nearest(name, names) if len(re.findall("[;\t|]", str(c))) < 2]
    text = f"The data have no column {show(name)} ({role}). "
    if close and str(close[0]) != str(name) == str(close[0]).strip():
        text += (
            f"Did you mean {show(close[0])}? To remove the spaces from every name, use "
            "data.rename(columns=str.strip)."
        )
    elif close:
        text += f"Did you mean {' or '.join(map(show, close))}?"
        if role.endswith("formula") and not str(close[0]).isidentifier():
            text += f" In a formula, write it as Q({show(close[0])})."
    else:
        text += f"The columns are {listing(names, 12)}." if names else "They have no columns."
    return PanelDataError(text + layout_hint(names))

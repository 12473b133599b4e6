"""Columns that are not numbers, where the model needs numbers."""

import re
from numbers import Number
from typing import Any

import pandas as pd

from bigcore.data.messages import listing, show
from bigcore.exceptions import PanelDataError

_NUMBER = re.compile(
    r"[(<>]?[+\-\u2212]?[$€£¥]? ?[+-]?(\d[\d,.' \xa0\u202f]*|[.,]\d+)(e[+-]?\d+)? ?[%€)*\-]?",
    re.IGNORECASE,
)
_NEGATIVE = re.compile(r"\u2212|\(.*\)$|.*-$")
_GAP = re.compile(
    r"[.\-–—?:*]+|\.[a-z]|#.*|n[./]?[ad]\.?|nan|null|none|missing|<na>|[+-]?inf", re.IGNORECASE
)
_DATES = ("datetime64", "datetime", "date", "period", "timedelta64", "timedelta", "time")


def check_not_text_numbers(labels: pd.Index, name: Any, may_be_dummies: bool = True) -> None:
    """Refuse a column whose distinct ``labels`` are mostly numbers, but which is text."""
    labels = labels[:5000]
    texts = [label.strip() for label in labels if isinstance(label, str)]
    gaps = [text for text in texts if _GAP.fullmatch(text)]
    numerals = [text for text in texts if _NUMBER.fullmatch(text)]
    n_numbers = len(numerals) + sum(isinstance(label, Number) for label in labels)
    if not texts or 2 * n_numbers <= len(labels) - len(gaps):
        return
    column = f"data[{show(name)}]"
    words = sorted(set(texts) - set(numerals))
    marked = [text for text in numerals if pd.isna(pd.to_numeric(text, errors="coerce"))]
    # Removing a sign along with the other marks would give wrong numbers.
    if negative := [text for text in marked if _NEGATIVE.match(text)]:
        marked = negative
        fix = (
            f"Those are negative: give them a plain leading '-' with {column}.str.replace, and "
            "apply pd.to_numeric"
        )
    elif wide := [text for text in texts if any(c.isdigit() and not c.isascii() for c in text)]:
        marked, words = wide, []
        fix = f"Convert it with pd.to_numeric({column}.str.normalize('NFKC'))"
    elif marked:
        fix = (
            "Read the file with decimal=',' or thousands=',', whichever the marks mean, or remove "
            f"them with {column}.str.replace and apply pd.to_numeric"
        )
    elif words:
        fix = f"If that marks a missing value, use pd.to_numeric({column}, errors='coerce')"
    else:
        fix = f"Convert it with pd.to_numeric({column})"
    examples = (marked[:2] + words[:2]) or numerals[:2]
    raise PanelDataError(
        f"{show(name)} holds numbers stored as text, such as {listing(examples)}. {fix}."
        + " If the values are categories, wrap the column in C()." * may_be_dummies
    )


def value_labels(values: pd.Series, name: Any) -> str:
    """What to say of a Stata number that has labels on only some values. Empty if it is not one."""
    if not isinstance(values.dtype, pd.CategoricalDtype):
        return ""
    labels = values.cat.categories.tolist()
    words = [label for label in labels if isinstance(label, str)]
    numbers = [label for label in labels if isinstance(label, Number)]
    if not (words and numbers):
        return ""
    return (
        f"{show(name)} is a category that mixes numbers ({listing(numbers, 2)}) with labels "
        f"({listing(words, 3)}), as pd.read_stata makes of a number with value labels. To keep "
        "the numbers, read the file with convert_categoricals=False."
    )


def check_not_labelled(values: pd.Series, name: Any) -> None:
    if problem := value_labels(values, name):
        raise PanelDataError(problem)


def check_not_dates(labels: pd.Index, name: Any) -> None:
    if len(labels) and labels.inferred_type in _DATES:
        raise PanelDataError(
            f"{show(name)} holds dates or durations, such as {show(labels[0])}. For a trend, make "
            f"a numeric column, as with data[{show(name)}].dt.year. For a dummy per value, wrap "
            "the column in C()."
        )


def distinct(values: pd.Series) -> pd.Index:
    """The labels that occur, as plain values."""
    return pd.Index(values.dropna().drop_duplicates().tolist(), tupleize_cols=False)


def not_numeric(values: pd.Series, name: Any, role: str, fix: str) -> PanelDataError:
    """The error for a column that must be numeric. Raises a more exact one if it can."""
    check_not_labelled(values, name)
    labels = distinct(values)
    check_not_text_numbers(labels, name, may_be_dummies=False)
    return PanelDataError(
        f"{role} {show(name)} must be numeric, but holds text, categories or dates, such as "
        f"{listing(labels[:2])}. {fix}"
    )

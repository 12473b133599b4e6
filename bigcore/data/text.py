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
# With a decimal point, and with a decimal comma. Indian numbers group their digits in twos.
_POINT = re.compile(r"(\d*|[1-9]\d{0,2}(,\d{2,3})*,\d{3})(\.\d*)?")
_COMMA = re.compile(r"(\d*|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?")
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
    if wide := [text for text in texts if any(c.isdigit() and not c.isascii() for c in text)]:
        marked, words = wide, []
        fix = f"Convert it with pd.to_numeric({column}.str.normalize('NFKC'))"
    else:
        marked = [text for text in marked if _NEGATIVE.match(text)] or marked
        fix = _conversion(column, numerals, bool(words))
    examples = (marked[:2] + words[:2]) or numerals[:2]
    raise PanelDataError(
        f"{show(name)} holds numbers stored as text, such as {listing(examples)}. {fix}."
        + " If the values are categories, wrap the column in C()." * may_be_dummies
    )


def _conversion(column: str, numerals: list[str], has_words: bool) -> str:
    """A sentence that ends with the code that turns these numerals into their numbers."""
    remarks, steps = [], []
    if any(map(_NEGATIVE.match, numerals)):  # removing the sign would give wrong numbers
        remarks.append("Some are negative")
        steps.append(("^ *[(\u2212](.*)|(.*)- *$", r"-\1\2"))
    if set("".join(numerals)) - set("0123456789.,+-eE"):
        steps.append((r"[^\w.,+-]", ""))
    options, only_separators = [], not steps
    digits = [re.sub(r"[^\d.,]", "", text) for text in numerals]
    if not all(_POINT.fullmatch(text) for text in digits):
        if not all(_COMMA.fullmatch(text) for text in digits):
            return "Its commas and points follow no one rule. Correct them, and use pd.to_numeric"
        options = ["decimal=','"] + ["thousands='.'"] * any("." in text for text in digits)
        steps += [(r"\.", ""), (",", ".")]
    elif any("," in text for text in digits):
        if all(_COMMA.fullmatch(text) for text in digits):
            remarks.append("If the comma is a decimal point, replace it with '.' first")
        options = ["thousands=','"]
        steps.append((",", ""))
    if has_words:
        remarks.append("If the other text marks missing values, errors='coerce' makes it NaN")
    # Unlike .str.replace, this keeps the values that are numbers already.
    code = "".join(f".replace(r'{old}', r'{new}', regex=True)" for old, new in steps)
    code = f"{column}{'.astype(object)' * bool(steps)}{code}" + ", errors='coerce'" * has_words
    reread = options and only_separators
    start = f"Read the file with {' and '.join(options)}, or convert" if reread else "Convert"
    return ". ".join([*remarks, f"{start} it with pd.to_numeric({code})"])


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
        column = f"data[{show(name)}]"
        if "date" in labels.inferred_type:
            number = f"pd.to_datetime({column}).dt.year"
        elif labels.inferred_type == "period":
            number = f"{column}.dt.year"
        else:
            number = f"pd.to_timedelta({column}.astype(str)).dt.total_seconds()"
        raise PanelDataError(
            f"{show(name)} holds dates or durations, such as {show(labels[0])}. For a trend, make "
            f"a numeric column, as with {number}. For a dummy per value, wrap the column in C()."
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

"""Users' labels and our numbers as text, and that text made safe for each format."""

import html
import math
import re
import unicodedata
from collections.abc import Sequence
from datetime import datetime, time
from typing import Any

_LATEX = {
    **{char: "\\" + char for char in "&%$#_{}"},
    # Bare, these would be read as options of the row break before them.
    **{char: "{" + char + "}" for char in "[]*"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "≈": r"$\approx$",
    "−": "$-$",
    "λ": r"$\lambda$",
    "Λ": r"$\Lambda$",
    "ο": "o",
    **{c: f"$\\{unicodedata.name(c).split()[-1].lower()}$" for c in "αβγδεζηθικμνξπρστυφχψω"},
    **{c: f"$\\{unicodedata.name(c).split()[-1].title()}$" for c in "ΓΔΘΞΠΣΦΨΩ"},
    **{c: f"$_{digit}$" for digit, c in enumerate("₀₁₂₃₄₅₆₇₈₉")},
}


def label(value: Any) -> str:
    """An entity, period or name on one line, as its owner would write it."""
    if isinstance(value, tuple):
        return " / ".join(map(label, value))
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]", " ", str(value))


def width(text: str) -> int:
    """The number of terminal columns that ``text`` takes."""
    wide = sum(unicodedata.east_asian_width(char) in "WF" for char in text)
    return len(text) + wide - sum(bool(unicodedata.combining(char)) for char in text)


def wrap_name(name: str, room: int) -> list[str]:
    """A name in lines of at most ``room`` columns, broken after punctuation where possible."""
    lines = [""]
    for word in re.findall(r"[^ _:,(\[]*[ _:,(\[]*", name):
        for piece in [word] if width(word) <= room else word:
            if width(lines[-1] + piece.rstrip()) > room:
                lines.append("")
            lines[-1] += piece
    return [line.rstrip() for line in lines]


def stars(pvalue: float) -> str:
    return "*" * sum(bool(pvalue < level) for level in (0.1, 0.05, 0.01))


def format_estimates(
    estimates: Sequence[tuple[float, float, tuple[float, float] | None]], digits: int
) -> list[tuple[str, str, str]]:
    """One term's (coefficient, standard error, interval), with the same decimals where they can be.

    A term in small units gets up to three more decimals, and beyond that an exponent.
    """
    needs = [_decimals(coef, se, digits) for coef, se, _ in estimates]
    decimals = max([n for n in needs if n is not None], default=digits)
    texts = []
    for (coef, se, interval), need in zip(estimates, needs, strict=True):
        exponent = f".{max(digits, 1)}e"
        style = exponent if need is None else f"z.{decimals}f"
        lost = 0 < se < 10.0**-decimals
        bounds = (
            f"[{_format(interval[0], style)}, {_format(interval[1], style)}]" if interval else ""
        )
        texts.append((_format(coef, style), _format(se, exponent if lost else style), bounds))
    return texts


def format_number(value: float, digits: int) -> str:
    if isinstance(value, int):
        return f"{value:,}"
    return format_estimates([(value, 0.0, None)], digits)[0][0]


def _format(value: float, style: str) -> str:
    return format(value, style).replace("nan", "NaN")


def _decimals(coef: float, se: float, digits: int) -> int | None:
    size = max([abs(v) for v in (coef, se) if math.isfinite(v)], default=0.0)
    if size == 0:
        return digits
    leading = -math.floor(math.log10(size))
    need = digits if leading < digits else leading + max(digits, 2) - 1
    if size >= 1e7 or need > digits + 3:
        return None
    if 10.0 ** -(digits + 2) <= se < 10.0**-need:
        return 1 - math.floor(math.log10(se))
    return need


def escape_html(text: str) -> str:
    # A span around each delimiter stops a notebook's MathJax from pairing them.
    return re.sub(r"[$\\]", r"<span>\g<0></span>", html.escape(text))


def escape_latex(text: str) -> str:
    return re.sub(r"-(?=-)", "-{}", "".join(_LATEX.get(char, char) for char in text))


def escape_markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~^$#@{}]", r"\\\g<0>", text)


def escape_csv(text: str) -> str:
    """Spreadsheets run a cell that starts like a formula, unless an apostrophe leads it."""
    return "'" + text if text.lstrip().startswith(tuple("=+-@＝＋－＠")) else text


def escape_plot(value: Any, limit: int = 40, wrap: int | None = None) -> str:
    """The one way by which text reaches matplotlib: shortened in the middle, with no math mode.

    ``wrap`` breaks it into lines here, since a later break could part an escape from its sign.
    """
    text = label(value)
    if len(text) > limit:
        text = f"{text[: limit // 2]}…{text[1 - limit // 2 :]}"
    return "\n".join(wrap_name(text, wrap) if wrap else [text]).replace("$", r"\$")

"""Linear restrictions ``R β = q``: read from matrices or strings, and freed of redundancy."""

import difflib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from bigcore._util.typing import Floats

_FORMS = "a matrix with one column per coefficient, a tuple (R, q) or a constraint string"


@dataclass(frozen=True)
class Restrictions:
    """``matrix @ params = values``, over coefficients with the given names."""

    matrix: Floats
    values: Floats
    names: Sequence[str]

    def sides(self) -> list[str]:
        """The left-hand side of each restriction, in words."""
        found = []
        for row in self.matrix:
            text = ""
            for j in np.flatnonzero(row).tolist():
                weight = "" if abs(row[j]) == 1 else f"{abs(row[j]):g} * "
                text += f" {'-' if row[j] < 0 else '+'} {weight}{self.names[j]}"
            found.append(text[3:] if text.startswith(" +") else "-" + text[3:])
        return found

    def equations(self) -> list[str]:
        return [f"{s} = {q + 0.0:g}" for s, q in zip(self.sides(), self.values, strict=True)]

    def independent(self) -> "Restrictions":
        """The earliest rows that imply the rest. Contradictory rows are an error."""
        # Units must not decide the rank, so give columns and then rows a like size.
        largest = np.abs(self.matrix).max(axis=0)
        scaled = self.matrix[:, largest > 0] / largest[largest > 0]
        lengths = np.linalg.norm(scaled, axis=1)
        rows, values = scaled / lengths[:, None], self.values / lengths
        basis, implied, size = np.zeros_like(rows), np.zeros(len(rows)), np.zeros(len(rows))
        kept = []
        for i, (row, value) in enumerate(zip(rows, values, strict=True)):
            bound = abs(value)
            for _ in range(2):  # Gram-Schmidt needs a second pass to stay orthogonal.
                share = basis @ row
                row, value = row - share @ basis, value - share @ implied
                bound += np.abs(share) @ size
            length = np.linalg.norm(row)
            if length > 1e-10:
                basis[i], implied[i], size[i] = row / length, value / length, bound / length
                kept.append(i)
            elif abs(value) > 1e-8 * bound:
                raise ValueError(
                    f"The restriction {self.equations()[i]!r} contradicts those before it, so no "
                    "coefficients can satisfy them all. Remove or correct it."
                )
        return Restrictions(self.matrix[kept], self.values[kept], self.names)


def read_restrictions(r_matrix: Any, names: Sequence[str]) -> Restrictions:
    """Accept whatever statsmodels' ``t_test`` does. Labelled input is matched by name."""
    if not names:
        raise ValueError("This model has no coefficients to test. See block_levels for its levels.")
    values: Any = None
    if _is_text(r_matrix):
        matrix, values = _parse(r_matrix, names)
    elif isinstance(r_matrix, Mapping):
        _check_names(list(r_matrix), names)
        matrix = np.vstack([np.eye(1, len(names), names.index(name)) for name in r_matrix])
        values = list(r_matrix.values())
    elif isinstance(r_matrix, tuple) and len(r_matrix) == 2 and np.ndim(r_matrix[0]) > 0:
        matrix, values = r_matrix
    else:
        matrix = r_matrix
    matrix = np.atleast_2d(_numbers(_by_name(matrix, names)))
    if matrix.ndim != 2 or matrix.shape[1] != len(names) or len(matrix) == 0:
        raise ValueError(
            f"The restrictions must be {_FORMS}. There are {len(names)} coefficients, and the "
            f"matrix has shape {matrix.shape}."
        )
    values = _numbers(0.0 if values is None else values).ravel()
    if len(values) not in (1, len(matrix)):
        raise ValueError(f"R has {len(matrix)} rows, so q needs as many values; got {len(values)}.")
    empty = np.flatnonzero(~matrix.any(axis=1))
    if len(empty):
        raise ValueError(f"Restriction {empty[0] + 1} involves no coefficient. Remove it.")
    return Restrictions(matrix, np.broadcast_to(values, len(matrix)).copy(), names)


def unknown_name(name: object, names: Sequence[str], kind: str = "coefficient") -> ValueError:
    """The error for a mistyped name, with the nearest real ones."""
    typed = str(name)
    prefixed = [known for known in names if known.partition(":")[2] == typed]
    nearest = prefixed[:3] or difflib.get_close_matches(typed, names, n=3, cutoff=0.0)
    return ValueError(
        f"There is no {kind} named {name!r}. The nearest are {', '.join(map(repr, nearest))}."
    )


def _is_text(value: Any) -> bool:
    if isinstance(value, list | tuple | pd.Index | np.ndarray) and np.size(value[:1]) == 1:
        return all(isinstance(item, str) for item in value)
    return isinstance(value, str)


def _check_names(labels: Sequence[Any], names: Sequence[str]) -> None:
    if len(labels) == 0:
        raise ValueError(f"The restrictions must be {_FORMS}; got none.")
    for label in labels:
        if label not in names:
            raise unknown_name(label, names)


def _by_name(matrix: Any, names: Sequence[str]) -> Any:
    if isinstance(matrix, pd.Series):
        matrix = matrix.to_frame().T
    if isinstance(matrix, pd.DataFrame) and any(isinstance(c, str) for c in matrix.columns):
        _check_names(list(matrix.columns), names)
        return matrix.reindex(columns=list(names), fill_value=0.0)
    return matrix


def _numbers(values: Any) -> Floats:
    try:
        numbers = np.array(values, dtype=float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if not np.isfinite(numbers).all():
        raise ValueError(f"The restrictions must be {_FORMS}, with finite numbers; got {values!r}.")
    return numbers


def _parse(text: Any, names: Sequence[str]) -> tuple[Floats, Floats]:
    code = text if isinstance(text, str) else ", ".join(text)
    if not code.strip():
        raise ValueError(f"The restrictions must be {_FORMS}; got an empty string.")
    # Patsy would read the 2 of "block1:x = 2" as a coefficient, if a common term had that name.
    safe = [f"\0{name}" if re.fullmatch(r"[\d.]+", name) else name for name in names]
    try:
        parsed = patsy.DesignInfo(safe).linear_constraint(code)
    except (patsy.PatsyError, ZeroDivisionError) as error:
        stray = _stray_word(code, names)
        if stray is not None:
            raise unknown_name(stray, names) from None
        raise ValueError(
            f"Cannot read {code!r}: {getattr(error, 'message', error)}. Write linear restrictions "
            f"separated by commas, such as '{names[0]} = 0'."
        ) from None
    return parsed.coefs, parsed.constants


def _stray_word(code: str, names: Sequence[str]) -> str | None:
    """The first word that is neither a coefficient nor a number."""
    known = "|".join(re.escape(name) for name in sorted(names, key=len, reverse=True))
    number = r"[\d.]+(?:[eE][-+]?\d+)?"
    word = r"[^\s=,+*/()-](?:\([^()]*\)|[^\s=,+*/()-])*"
    for match in re.finditer(rf"(?:{known}|{number})(?![\w.:\[(])|({word})", code):
        if match.group(1):
            return match.group(1)
    return None

"""``lag``, ``lead`` and ``diff``: by entity and period, and missing across a gap."""

import ast
from collections.abc import Hashable, Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from bigcore._util.typing import Ints
from bigcore.data import frames
from bigcore.data.messages import show
from bigcore.exceptions import PanelDataError
from bigcore.formula import scope

# A column, and how many steps earlier it is read. A column of None asks only that the row exist.
Read = tuple[Hashable, int]

BOX = type(patsy.builtins.C([]))


def lag(x: Any, k: int = 1) -> Any:
    """The entity's ``x`` of ``k`` periods earlier."""
    if isinstance(x, BOX):
        return patsy.builtins.C(lag(x.data, k), x.contrast, x.levels)
    rows = scope.current()
    assert rows.shifts is not None
    if np.ndim(x) not in (1, 2) or len(x) != len(rows.index):
        raise ValueError("lag, lead and diff need one value per row")
    if isinstance(x, pd.Series | pd.DataFrame):
        x = frames.in_row_order(x, rows.index, "The argument of lag, lead or diff")
    source = rows.shifts.source(int(k))
    if np.ndim(x) == 2:
        return np.where(source[:, None] >= 0, np.asarray(x, dtype=np.float64)[source], np.nan)
    return take(frames.plain(pd.Series(x)), source).set_axis(rows.index)


def lead(x: Any, k: int = 1) -> Any:
    """The entity's ``x`` of ``k`` periods later."""
    return lag(x, -k)


def diff(x: Any, k: int = 1) -> Any:
    """The change in the entity's ``x`` over ``k`` periods."""
    now, before = lag(x, 0), lag(x, k)
    if isinstance(now, pd.Series) and now.dtype.kind in "iub":
        now, before = (side.astype("Float64").astype(np.float64) for side in (now, before))
    return now - before


FUNCTIONS = {"lag": lag, "lead": lead, "diff": diff}


def take(values: pd.Series, source: Ints) -> pd.Series:
    """The values at positions, and missing at -1. Whole numbers keep their names as levels."""
    if values.dtype.kind in "ib":
        values = values.astype("Int64" if values.dtype.kind == "i" else "boolean")
    return pd.Series(values.array.take(source, allow_fill=True), name=values.name)


def reads(code: str, namespace: Mapping[str, Any]) -> set[Read]:
    """Each name in a factor's code, with the steps at which its value matters."""

    def visit(node: ast.AST, steps: set[int]) -> Iterator[Read]:
        if isinstance(node, ast.Name):
            yield from ((node.id, step) for step in steps)
        elif isinstance(node, ast.Call) and (name := _shift(node, namespace)):
            values, k = _arguments(node, code, namespace)
            moved = {step + (-k if name == "lead" else k) for step in steps}
            yield from ((None, step) for step in moved)
            yield from visit(values, moved | steps if name == "diff" else moved)
        elif isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            if node.func.id == "Q" and node.args:
                quoted = _constant(node.args[0], namespace)
                yield from ((quoted, step) for step in steps if isinstance(quoted, Hashable))
            for child in (*node.args, *node.keywords):
                yield from visit(child, steps)
        else:
            for part in ast.iter_child_nodes(node):
                yield from visit(part, steps)

    return set(visit(ast.parse(code, mode="eval").body, {0}))


def called_inside(code: str, namespace: Mapping[str, Any]) -> set[str]:
    """The functions whose results are lagged."""
    calls = [node for node in ast.walk(ast.parse(code, mode="eval")) if isinstance(node, ast.Call)]
    inner = [node for call in calls if _shift(call, namespace) for node in ast.walk(call)]
    return {call.func.id for call in calls if call in inner and isinstance(call.func, ast.Name)}


def _shift(call: ast.Call, namespace: Mapping[str, Any]) -> str | None:
    name = call.func.id if isinstance(call.func, ast.Name) else ""
    return name if name in FUNCTIONS and namespace.get(name) is FUNCTIONS[name] else None


def _arguments(call: ast.Call, code: str, namespace: Mapping[str, Any]) -> tuple[ast.AST, int]:
    given = dict(zip("xk", call.args, strict=False))
    given |= {str(keyword.arg): keyword.value for keyword in call.keywords}
    k = _constant(given["k"], namespace) if "k" in given else 1
    shaped = len(given) == len(call.args) + len(call.keywords) and set(given) | {"k"} == {"x", "k"}
    if not (shaped and isinstance(k, Real) and abs(float(k)) < 2**31 and float(k).is_integer()):
        raise PanelDataError(
            f"{show(code)}: lag, lead and diff take a variable and a whole number of periods, as "
            "in lag(x) or lag(x, 2). They know the entity and time already. For several lags, "
            "write lag(x, 1) + lag(x, 2)."
        )
    return given["x"], int(float(k))


def _constant(node: ast.expr, namespace: Mapping[str, Any]) -> Any:
    """The value of a part of the formula that uses no column, or else None."""
    try:
        return eval(compile(ast.Expression(node), "<formula>", "eval"), dict(namespace))
    except Exception:  # the caller's own function may raise anything
        return None

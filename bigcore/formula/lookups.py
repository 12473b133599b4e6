"""The caller's tables in a formula, such as ``pay`` in ``firm.map(pay)``, cut to what is read."""

import ast
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from bigcore.data.panel import Panel
from bigcore.exceptions import PanelDataError
from bigcore.formula import formulas, imported
from bigcore.formula.factors import Categories, Factor
from bigcore.formula.inputs import Inputs

_TABLES = (dict, pd.Series, list, tuple, set, np.ndarray)


def used_variables(panel: Panel, excluded: set[Any]) -> dict[str, Any]:
    """The variables that predictions need, with only the entries that the panel's rows read.

    Where the keys cannot be told, the entries of the ``excluded`` entities go. A cut that would
    change a regressor is not made.
    """
    source = panel.source
    if not source.variables:
        return {}
    codes = formulas.parse(str(panel.formula), panel.common).factors
    uses = {name: [code for code in codes if name in _names(code)] for name in source.variables}
    kept = {name: value for name, value in source.variables.items() if uses[name]}
    inputs = Inputs(source.frame, source.sample, source.columns, source.timeline)
    every_row = Inputs(source.frame, np.arange(len(source.frame)), source.columns, None)

    def evaluate(code: str, on: Inputs, **changed: Any) -> Any:
        variables = imported.resolved(kept | changed)
        found = on.fit(Factor(code, list(source.columns), variables))
        return found.values if isinstance(found, Categories) else pd.DataFrame(found)

    def changes(name: str, cut: Any) -> bool:
        for code in uses[name]:
            try:
                before = evaluate(code, inputs)
            except PanelDataError:  # it needs a function that was not saved
                continue
            try:
                if not before.equals(evaluate(code, inputs, **{name: cut})):
                    return True
            except PanelDataError:
                return True
        return False

    for name in [name for name, value in kept.items() if isinstance(value, _TABLES)]:
        cuts = [_without(kept[name], excluded)]
        with suppress(LookupError, PanelDataError):
            read: set[Any] = set()
            for key in (key for code in uses[name] for key in _keys(code, name)):
                if isinstance(key, ast.Constant):
                    read.add(key.value)
                else:
                    read.update(evaluate(f"C({ast.unparse(key)})", every_row).dropna().tolist())
            only = _only(kept[name], read)
            cuts = [_without(only, excluded), only] if isinstance(only, dict) else [only]
        kept[name] = next((cut for cut in cuts if not changes(name, cut)), kept[name])
    return kept


def _names(code: str) -> list[Any]:
    names = formulas.Names.of(code)
    return [*names.values, *names.called]


def _keys(code: str, name: str) -> Iterator[ast.expr]:
    """The key of each lookup in ``name``. A LookupError if it has any other use."""
    nodes = list(ast.walk(ast.parse(code, mode="eval")))
    left = sum(isinstance(node, ast.Name) and node.id == name for node in nodes)
    for node in nodes:
        match node:
            case (
                ast.Call(func=ast.Attribute(value=key, attr="map"), args=[ast.Name(id=table)])
                | ast.Subscript(value=ast.Name(id=table), slice=key)
                | ast.Subscript(value=ast.Attribute(ast.Name(id=table), "loc"), slice=key)
            ) if table == name and not isinstance(key, ast.Slice | ast.Tuple):
                left -= 1
                yield key
    # A filled gap would hide from a prediction that its key was cut.
    if left or "fillna" in formulas.Names.of(code).attributes:
        raise LookupError(name)


def _only(table: Any, keys: set[Any]) -> Any:
    if isinstance(table, dict):
        return {key: value for key, value in table.items() if key in keys}
    if isinstance(table, pd.Series):
        return table[table.index.isin(list(keys))]
    if not isinstance(table, np.ndarray):
        return table
    # Entries that are found by position must keep their places.
    blanked = table.astype(np.float64 if table.dtype.kind in "iufb" else object)
    blanked[[k for k in range(len(table)) if not keys & {k, k - len(table)}]] = np.nan
    return blanked


def _without(table: Any, keys: set[Any]) -> Any:
    if isinstance(table, dict):
        return {key: _without(value, keys) for key, value in table.items() if key not in keys}
    if isinstance(table, pd.Series):
        return table[~table.index.isin(list(keys))]
    if isinstance(table, list | tuple | set) and all(isinstance(v, str) for v in table):
        return [label for label in table if label not in keys]
    return table

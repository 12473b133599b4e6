"""Evaluated factors as the columns of x and z. Patsy chooses the contrasts and the names."""

from collections.abc import Collection, Mapping
from itertools import compress
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy.util import SortAnythingKey

from bigcore._util.typing import Floats, Ints
from bigcore.core.sample import Instruments
from bigcore.data import limits
from bigcore.data.messages import count, listing, show
from bigcore.exceptions import PanelDataError
from bigcore.formula.factors import Categories, Value
from bigcore.formula.formulas import Terms


class Design:
    """The coding of a model's terms, learned from the rows used.

    Varying and common terms are coded together, so that a categorical term in either gives up
    a level exactly when the other terms, or the effects, already span it.
    """

    def __init__(
        self, terms: Terms, values: Mapping[str, Value], rows: Ints, has_effects: bool
    ) -> None:
        varying = [term for term in terms.varying if term or not has_effects]
        has_constant = has_effects or () in varying
        common = [term for term in terms.common if term or not has_constant]
        self.levels = {
            code: _levels(value, rows)
            for code, value in values.items()
            if isinstance(value, Categories)
        }
        # Patsy's contrast matrices are square in the levels, so count before it builds them.
        widths = {
            code: value.shape[1] if isinstance(value, np.ndarray) else len(self.levels[code]) - 1
            for code, value in values.items()
        }
        excluded = [term for term in terms.instruments if set(term) <= set(values)]
        for kind, group in (("varying", varying), ("common", common), ("instrumental", excluded)):
            least = {_name(term): prod(max(widths[code], 1) for code in term) for term in group}
            limits.check_terms(least, kind)
        self._info = self._code([()] * has_effects + varying + common, values)
        self.sources: list[tuple[str, ...]] = []  # the term behind each column of [x, z]
        self._columns = [
            self._place(self._info, group, kind)
            for kind, group in (("varying", varying), ("common", common))
        ]
        names = self._info.column_names
        self.terms, self.common_terms = (tuple(names[j] for j in part) for part in self._columns)
        self._exogenous = [()] * has_effects + [
            term for term in varying + common if not terms.is_endogenous(term)
        ]
        self._terms = terms
        self._excluded: tuple[patsy.DesignInfo, list[int]] | None = None

    @property
    def crossed(self) -> dict[str, str]:
        """The term behind each exogenous column of an interaction with a category."""
        named = zip(self.terms + self.common_terms, self.sources, strict=False)
        return {
            name: _name(term)
            for name, term in named
            if len(term) > 1 and term in self._exogenous and not set(term).isdisjoint(self.levels)
        }

    def keep(self, names: Collection[str]) -> None:
        """Leave out the columns that a fit dropped as redundant."""
        every, gone = self._info.column_names, set(self.crossed) - set(names)
        named = zip(self.terms + self.common_terms, self.sources, strict=True)
        self.sources = [term for name, term in named if name not in gone]
        self._columns = [[j for j in part if every[j] not in gone] for part in self._columns]
        self.terms, self.common_terms = (tuple(every[j] for j in part) for part in self._columns)

    def instruments(self, values: Mapping[str, Value], rows: Ints) -> Instruments | None:
        """The excluded instruments, coded beside the exogenous terms. Extends ``sources``."""
        terms = self._terms
        if not terms.instruments:
            return None
        endogenous = np.array([terms.is_endogenous(term) for term in self.sources], dtype=bool)
        info = self._code(self._exogenous + terms.instruments, values)
        columns = self._place(info, terms.instruments, "instrumental")
        limits.check_memory(len(rows), len(info.column_names), limits.FITTED - 1)
        names = tuple(info.column_names[j] for j in columns)
        if len(names) < endogenous.sum():
            needy = compress(self.terms + self.common_terms, endogenous)
            raise PanelDataError(
                f"The model is not identified: it has {count(endogenous.sum(), 'endogenous term')} "
                f"({listing(needy)}) and {count(len(names), 'excluded instrument')} "
                f"({listing(names)}). Give at least one instrument for each endogenous term."
            )
        self._excluded = info, columns
        return Instruments(endogenous, self.excluded(values, rows), names)

    def excluded(self, values: Mapping[str, Value], rows: Ints) -> Floats:
        """The columns that `instruments` has coded."""
        if self._excluded is None:
            return np.empty((len(rows), 0))
        info, columns = self._excluded
        return self._matrix(info, values, rows)[:, columns]

    def _place(self, info: patsy.DesignInfo, group: list[tuple[str, ...]], kind: str) -> list[int]:
        """The columns that a group of terms makes."""
        slices = {_term(term): span for term, span in info.term_slices.items()}
        spans = {t: range(s.start, s.stop) for t, s in slices.items() if t in group}
        limits.check_terms({_name(term): len(span) for term, span in spans.items()}, kind)
        self._check_empty(spans)
        self.sources += [term for term, span in spans.items() for _ in span]
        return [j for span in spans.values() for j in span]

    def _code(self, terms: list[tuple[str, ...]], values: Mapping[str, Value]) -> patsy.DesignInfo:
        blank = {
            code: patsy.builtins.C([], value.contrast, self.levels[code])
            if isinstance(value, Categories)
            else value[:0]
            for code, value in values.items()
        }
        described = [patsy.Term([patsy.LookupFactor(code) for code in term]) for term in terms]
        env = patsy.EvalEnvironment([])
        try:
            return patsy.design_matrix_builders([described], lambda: iter([blank]), env)[0]
        except (patsy.PatsyError, ValueError, TypeError, IndexError) as error:
            levels = "; ".join(f"{show(c)} has {listing(v)}" for c, v in self.levels.items())
            raise PanelDataError(
                f"The terms cannot be coded: {getattr(error, 'message', error)}. Check the "
                f"arguments of C(), and that no column is named 'Intercept'. {levels}"
            ) from error

    def _check_empty(self, spans: dict[tuple[str, ...], range]) -> None:
        for term in (term for term, span in spans.items() if not span):
            for code in (code for code in term if len(self.levels.get(code, ())) == 1):
                raise PanelDataError(
                    f"{show(code)} is constant: it equals {show(self.levels[code][0])} in every "
                    "row used, so it has no coefficient. Drop the term."
                )

    def matrices(self, values: Mapping[str, Value], rows: Ints) -> tuple[Floats, Floats]:
        """x and z at ``rows``, none of which has a missing value."""
        matrix = self._matrix(self._info, values, rows)
        x, z = (matrix.take(np.array(part, dtype=np.intp), axis=1) for part in self._columns)
        return x, z

    def _matrix(self, info: patsy.DesignInfo, values: Mapping[str, Value], rows: Ints) -> Floats:
        limits.check_numbers(len(rows), len(info.column_names))
        needed = {factor.name() for factor in info.factor_infos}
        data = {
            code: self._categorical(code, value, rows)
            if isinstance(value, Categories)
            else value[rows]
            for code, value in values.items()
            if code in needed
        }
        if not data:
            return np.ones((len(rows), len(info.column_names)))
        with np.errstate(over="ignore", invalid="ignore"):
            keep_all = patsy.NAAction(NA_types=[])
            return np.asarray(patsy.build_design_matrices([info], data, NA_action=keep_all)[0])

    def _categorical(self, code: str, value: Categories, rows: Ints) -> pd.Categorical:
        levels = self.levels[code]
        places = {level: j for j, level in enumerate(levels)}
        codes, labels = pd.factorize(value.values.iloc[rows])
        unknown = [label for label in labels.tolist() if label not in places]
        if unknown:
            raise PanelDataError(
                f"{show(code)} has the value {listing(unknown, 3)}, which is not among the "
                f"model's levels ({listing(levels)}). Recode or drop those rows."
            )
        found = np.array([places[label] for label in labels.tolist()])[codes]
        return pd.Categorical.from_codes(found, pd.Index(levels, dtype=object, tupleize_cols=False))


def _term(term: patsy.Term) -> tuple[str, ...]:
    return tuple(factor.name() for factor in term.factors)


def _name(term: tuple[str, ...]) -> str:
    return ":".join(term) or "Intercept"


def _levels(value: Categories, rows: Ints) -> tuple[Any, ...]:
    """The levels that occur in ``rows``, in Patsy's order."""
    seen = value.values.iloc[rows].drop_duplicates()
    if value.levels is not None:
        # A hand-made contrast matrix has a row for every listed level.
        if isinstance(value.contrast, list | np.ndarray | patsy.ContrastMatrix):
            return value.levels
        present = set(seen.tolist())
        return tuple(level for level in value.levels if level in present) or value.levels
    if isinstance(seen.dtype, pd.CategoricalDtype):
        return tuple(seen.sort_values().tolist())
    if len(seen) > max(limits.MAX_TERMS.values()) + 1:
        return tuple(seen.tolist())  # about to be refused, so not worth a slow sort
    return tuple(sorted(seen.tolist(), key=SortAnythingKey))

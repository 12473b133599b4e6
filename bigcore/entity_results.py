"""The results of fits in which every entity has coefficients of its own."""

import os
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd
import patsy

from bigcore._inference_methods import InferenceMethods
from bigcore._util.console import printable
from bigcore._util.notes import warn
from bigcore._util.typing import Floats
from bigcore.data.panel import Panel
from bigcore.inference import by_entity, frames, placement, traits
from bigcore.inference.coefficients import Coefficients
from bigcore.inference.fit import Fit
from bigcore.inference.record import Record
from bigcore.io import archive, schema

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bigcore.report.explanation import SlopeExplanation
    from bigcore.report.summary import Summary


class _EntityResults(InferenceMethods):
    def __init__(self, model: Any, record: Record) -> None:
        assert record.by_entity is not None
        panel: Panel = model._panel
        self._panel, self._record, self._found = panel, record, record.by_entity
        self._fit_notes = record.notes
        self._names = [*panel.terms, *panel.common_terms]
        level = self._found.entity_params.shape[1] - len(panel.terms)
        self._terms = ["Intercept"] * level + list(panel.terms)
        self.model = model._from_panel(panel)
        self.method: str = self._found.method
        self.nobs: int = int(self._found.used[panel.arrays.entity].sum())
        self.n_entities: int = int(self._found.used.sum())
        self.absorbed: tuple[str, ...] = panel.arrays.absorbed.names
        self.use_t: bool = False
        self.scale: float = self._found.scale
        self.cov_type: str = "mean group" if self.method == "mean group" else "model-based"
        if record.covariance.cov_type == "cluster":
            self.cov_type = "cluster"
        self._coefficients = Coefficients(
            self._names, self._found.params, self._found.cov, self.n_entities - 1
        )

    @property
    def entity_params(self) -> pd.DataFrame:
        """Each entity's coefficients, entity x term."""
        return self._by_entity(self._found.entity_params)

    @property
    def entity_bse(self) -> pd.DataFrame:
        """The standard errors of `entity_params`, under classical errors."""
        return self._by_entity(self._found.entity_bse)

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted values, from each entity's coefficients and any effects."""
        values = by_entity.predict(
            self._pooled, placement.locate(self._pooled, None, 1, False, None)
        )[0]
        return frames.by_row(self._pooled, values, "fitted")

    @property
    def resid(self) -> pd.Series:
        """The response less `fittedvalues`."""
        return (self._panel.arrays.y - self.fittedvalues).rename("resid")

    @property
    def notes(self) -> tuple[str, ...]:
        """Remarks on the data and the estimates, as the summary prints them."""
        return tuple(note.text for note in (*self._panel.notes, *self._fit_notes))

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """The columns term, estimate, std_error, statistic, pvalue, conf_low and conf_high."""
        columns = frames.coefficient_columns(self._found.params, self.bse.to_numpy(), None, alpha)
        return pd.DataFrame({"term": self._names, **columns})

    def predict(self, data: Any = None, *, time_effect: Any = None, exog: Any = None) -> pd.Series:
        """Predict from each entity's coefficients, with the arguments of `BIGCOREResults.predict`.

        An entity that has none gets the mean coefficients, with a warning. A new one is refused
        where it would need an entity effect.
        """
        placed = placement.locate(self._pooled, placement.one_of(data, exog), 1, False, time_effect)
        values, notes = by_entity.predict(self._pooled, placed)
        warn(notes)
        return pd.Series(values, index=placed.rows.index, name="predicted")

    def explain(self, formula: str, data: Any = None, *, eval_env: int = 0) -> "SlopeExplanation":
        """Regress the entities' own coefficients on traits, such as ``"np.log(size) + C(region)"``.

        A trait that changes over time enters as its entity's mean. ``data`` holds columns that the
        model's frame lacks, with that frame's index or the entities as its index. The coefficients
        are always those of `BIGCORE.fit_mean_group`, since shrinking them would hide the relation.
        """
        from bigcore.report.explanation import SlopeExplanation

        own = self._record
        if self._found.conditional is not None:
            own = by_entity.mean_group(self._panel, None)
            warn([note for note in own.notes if note.text.startswith("Left out")])
        assert own.by_entity is not None
        env = patsy.EvalEnvironment.capture(eval_env, reference=1)
        found = traits.regress(self._panel, own.by_entity, formula, data, env)
        warn(found.notes)
        return SlopeExplanation(found, self._panel.terms)

    def summary(
        self, *, title: str | None = None, digits: int | None = None, alpha: float | None = None
    ) -> "Summary":
        """The mean coefficients, and the spread of the entities' own."""
        from bigcore.report.entity_summary import summarize_entities

        return summarize_entities(self, title, digits, alpha)

    def plot(self, *, ax: Any = None, alpha: float = 0.05, terms: Any = None) -> "Figure":
        """Draw the entities' coefficients in order, with ``1 - alpha`` intervals and the mean.

        ``terms`` picks some terms, and ``ax`` holds an Axes for each.
        """
        from bigcore.report.entity_plot import plot_entities

        return plot_entities(self, ax, alpha, terms)

    def save(self, path: str | os.PathLike[str], *, used_only: bool = False) -> None:
        """Write a file that `bigcore.load` reads, as `BIGCOREResults.save` does."""
        archive.save(self._panel, self._record, path, used_only)

    @cached_property
    def _pooled(self) -> Fit:
        return by_entity.pooled_fit(self._panel, self._record)

    def _by_entity(self, values: Floats) -> pd.DataFrame:
        used = self._found.used
        return pd.DataFrame(values[used], self._panel.entities[used], self._terms)

    def __getstate__(self) -> tuple[type, dict[str, Any]]:
        return type(self.model), schema.to_state(self._panel, self._record)

    def __setstate__(self, state: tuple[Any, dict[str, Any]]) -> None:
        panel, record = schema.read_result(state[1])
        type(self).__init__(self, state[0]._from_panel(panel), record)

    def __repr__(self) -> str:
        return printable(
            f"<{type(self).__name__}: {self.model.endog_names}, {self.n_entities:,} entities, "
            f"{self.nobs:,} observations>"
        )

    def _repr_html_(self) -> str:
        return self.summary().as_html()


class MeanGroupResults(_EntityResults):
    """The mean of the entities' own least-squares estimates, from `BIGCORE.fit_mean_group`.

    Attributes
    ----------
    method : {"mean group", "swamy"}
        How the entities are weighted.
    nobs, n_entities : int
        Counts of what was used, without the entities in `left_out`.
    scale : float
        The pooled variance of the entities' residuals.
    """

    @property
    def left_out(self) -> pd.Index:
        """The entities that have no estimates of their own. `notes` says why."""
        return self._panel.entities[~self._found.used]


class RandomCoefficientResults(_EntityResults):
    """A normal spread of coefficients, from `BIGCORE.fit_random_coefficients`.

    `entity_params` are best linear unbiased predictions, shrunken towards the mean, and
    `entity_bse` counts the error in that mean too.

    Attributes
    ----------
    method : {"reml", "ml"}
        The likelihood.
    nobs, n_entities : int
        Counts of what was used.
    scale, llf : float
        The variance of the errors and the log-likelihood, as in MixedLM. Under entity effects,
        the likelihood is that of the contrasts within entities.
    converged : bool
        Whether the maximum was reached. One at a zero variance counts.
    """

    def __init__(self, model: Any, record: Record) -> None:
        super().__init__(model, record)
        self.llf: float = self._found.llf
        self.converged: bool = self._found.converged

    @property
    def cov_re(self) -> pd.DataFrame:
        """The covariance of the coefficients across entities."""
        return pd.DataFrame(self._found.spread, self._terms, self._terms, copy=True)

    @property
    def random_effects(self) -> dict[Any, pd.Series]:
        """Each entity's coefficients less the mean, as in MixedLM."""
        means = self.params.reindex(self._terms, fill_value=0.0)
        return dict((self.entity_params - means).iterrows())

    @property
    def random_effects_cov(self) -> dict[Any, pd.DataFrame]:
        """Their covariances given the data, with the mean taken as known, as in MixedLM."""
        assert self._found.conditional is not None
        pairs = zip(self._panel.entities, self._found.conditional, strict=True)
        return {key: pd.DataFrame(cov, self._terms, self._terms, copy=True) for key, cov in pairs}


def entity_results(model: Any, record: Record) -> Any:
    assert record.by_entity is not None
    plain = record.by_entity.conditional is None
    return (MeanGroupResults if plain else RandomCoefficientResults)(model, record)

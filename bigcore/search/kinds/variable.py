"""Cuts by a rule on an observed variable: a threshold on a number, or a set of categories.

A test chooses the variable, and least squares the rule (Zeileis, Hothorn and Hornik, 2008).
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from bigcore._util.typing import Bools, Floats, Ints
from bigcore.latent.rows import Rows
from bigcore.search import estimates, rules
from bigcore.search.judge import scores
from bigcore.search.limits import Limits
from bigcore.search.scan import Projection, by_code
from bigcore.search.state import Cut, State
from bigcore.search.tree import LEVEL, VARIABLE, Rule

# The tests try every value while values x terms x variables stay within the first number, and else
# the second number of quantiles. The estimate always tries every value.
_MOST_SCORES, _QUANTILES = 8000, 100


@dataclass(frozen=True, eq=False, repr=False)
class RuleCut(Cut):
    limits: Limits = field(kw_only=True)
    matters: bool = False  # whether the variable is significant, be it by a step or smoothly

    @property
    def likely(self) -> bool:
        return self.matters


class AlongVariable:
    along, level = VARIABLE, 1.0

    def propose(
        self, state: State, blocks: Sequence[int], limits: Limits, thorough: bool
    ) -> list["Variables"]:
        fit = Projection(state.rows, state.labels)
        return [Variables(state, state.labels == block, limits, fit) for block in blocks]

    def test(self, cut: Cut) -> Cut:
        """Between the two blocks of ``cut.after`` that lie nearest to its rule's border."""
        assert isinstance(cut, RuleCut) and cut.rule is not None
        state, limits = cut.after, cut.limits
        values = limits.sample.variables[cut.rule.variable].values[state.rows.order]
        a = state.labels[np.where(cut.inside, values, -np.inf).argmax()]
        b = state.labels[np.where(cut.region & ~cut.inside, values, np.inf).argmin()]
        inside, region = state.labels == a, np.isin(state.labels, (a, b))
        whole = state.with_labels(np.where(region, a, state.labels))
        block = Variables(whole, region, limits, Projection(state.rows, whole.labels))
        return block.with_p_value(replace(cut, region=region, inside=inside))

    def refine(self, state: State, cut: Cut, thorough: bool) -> None:
        """No row moves by itself. See `bigcore.search.rules`."""

    def order(self, rows: Rows) -> Ints:
        return np.empty(0, np.int64)


class Variables:
    """The variables within one block."""

    def __init__(self, state: State, region: Bools, limits: Limits, fit: Projection) -> None:
        self._state, self._region, self._limits, self._fit = state, region, limits, fit
        self._variables = variables = limits.sample.variables
        self._values = [variable.values[state.rows.order] for variable in variables]
        self._bins = {j: bins for j in range(len(variables)) if (bins := self._binned(j)).any()}

    @cached_property
    def cut(self) -> Cut | None:
        """By the variable that fits best if several are significant, and else by the clearest."""
        pvalues = self._pvalues if len(self._bins) > 1 else dict.fromkeys(self._bins, 0.0)
        found: list[tuple[float, Rule]] = []
        for j in sorted(pvalues, key=pvalues.__getitem__):
            if not found or pvalues[j] < LEVEL:
                found += filter(None, self._rules(j))
        if not found:
            return None
        rule = max(found, key=lambda one: np.float32(one[0]))[1]
        state, region, limits = self._state, self._region, self._limits
        inside = region & rule.holds(limits.sample)[state.rows.order]
        ways = len(np.unique(self._values[rule.variable])) - 1
        penalty = math.log(len(self._variables))
        penalty += ways * math.log(2) if rule.categories else math.log(ways)
        after = rules.with_cost(state, inside, penalty)
        return RuleCut(VARIABLE, state, after, region, inside, penalty, rule=rule, limits=limits)

    def tested(self) -> Cut:
        assert self.cut is not None
        return self.with_p_value(self.cut)

    def others(self, least: float) -> tuple[()]:
        return ()

    def with_p_value(self, cut: Cut) -> Cut:
        """The larger of two: that the variable does not matter, and that it does so smoothly."""
        assert isinstance(cut, RuleCut) and cut.rule is not None
        pvalue = self._pvalues.get(cut.rule.variable, 1.0)
        step = 0.0 if cut.rule.categories or pvalue == 1 else self._step_pvalue(cut, cut.rule)
        return replace(cut, log_p=math.log(max(pvalue, step)), matters=pvalue < LEVEL)

    @cached_property
    def _pvalues(self) -> dict[int, float]:
        found = [self._statistics(self._fit, self._fit.x, j) for j in self._bins]
        return dict(zip(self._bins, scores.pvalues(found).tolist(), strict=True)) if found else {}

    def _statistics(self, fit: Projection, x: Floats, j: int) -> Floats:
        clusters = scores.clusters_of(self._state.rows, self._region, self._values[j])
        ordered = self._variables[j].categories is None
        return scores.statistics(fit, x, self._bins[j] - 1, clusters, ordered)

    def _step_pvalue(self, cut: Cut, rule: Rule) -> float:
        """The test again, beside slopes quadratic in the variable and cubic in its rank."""
        region, x, values = self._region, self._fit.x, self._values[rule.variable]
        _, codes, counts = np.unique(values[region], return_inverse=True, return_counts=True)
        ranks = np.zeros(len(values))
        ranks[region] = (2 * counts.cumsum() - counts)[codes] / region.sum() - 1
        centred = (values - values[region].mean()) * region
        curves = [centred, centred**2, ranks, ranks**2, ranks**3]
        if not (curves := curves[: (len(counts) - 1) // 2]):
            return 0.0  # between two values there is nothing but a step
        extra = sparse.csr_array(np.hstack([x * curve[:, None] for curve in curves]))
        smooth = Projection(self._state.rows, self._state.labels, extra)
        sides = cut.after.labels[[cut.inside.argmax(), (region & ~cut.inside).argmax()]]
        jump = x @ np.subtract(*cut.after.ols.coef[sides])
        # Enough rows show any curve's misfit, so the step must also keep half of its size.
        net = smooth.solve(jump * cut.inside)[0]
        if net @ smooth.errors <= net @ net / 2:
            return 1.0
        return float(scores.pvalues([self._statistics(smooth, jump[:, None], rule.variable)])[0])

    def _binned(self, j: int) -> Ints:
        """Categories, or stretches up to each cut that is tested, from 1. Other rows have 0."""
        values, least = self._values[j], self._limits.least
        distinct, counts = np.unique(values[self._region], return_counts=True)
        below = counts.cumsum()
        if self._variables[j].categories is not None:
            room = below[-1] - counts.max() >= least
            return (np.searchsorted(distinct, values) + 1) * self._region * room
        cuts = distinct[(below >= least) & (below <= below[-1] - least)]
        if len(cuts) * self._fit.x.shape[1] * len(self._variables) > _MOST_SCORES:
            cuts = np.unique(np.quantile(cuts, np.linspace(0, 1, _QUANTILES), method="nearest"))
        return (np.searchsorted(cuts, values) + 1) % (len(cuts) + 1) * self._region

    def _rules(self, j: int) -> Iterator[tuple[float, Rule] | None]:
        """Categories are cut in the order of their own estimates, as in Breiman's trees."""
        fit, new = self._fit, self._region - 1
        moves = np.full(len(new), -1), new, self._limits.least
        if self._variables[j].categories is None:
            yield rules.threshold(fit, j, self._values[j], *moves)
            return
        codes, width = self._bins[j] - 1, fit.x.shape[1]
        size = int(codes.max()) + 1
        columns, x = by_code(fit.x, codes, size), fit.x[self._region]
        sums = (columns.T @ fit.errors).reshape(size, width)
        gram = fit.inner(columns, columns).reshape(size, width, size, width)
        information = np.einsum("kakb->kab", gram)
        basis = estimates.free_basis(information, x.T @ x)
        for way in estimates.directions(self._state.rows, sums, basis).T:
            own = (sums @ way / (information @ way @ way + 1e-12))[codes]
            if found := rules.threshold(fit, j, own, *moves):
                sides = (own <= found[1].value, own > found[1].value)
                sets = (np.unique(self._values[j][self._region & side]) for side in sides)
                named = min((tuple(map(int, one)) for one in sets), key=lambda s: (len(s), s))
                yield found[0], Rule(j, categories=named)

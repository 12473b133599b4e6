"""The thresholds of a tree, each placed by least squares given the rest of the tree."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bigcore._util.typing import Bools, Floats, Ints
from bigcore.latent.rows import Rows
from bigcore.search.judge.scores import clusters_of
from bigcore.search.limits import Limits
from bigcore.search.scan import Projection, by_code
from bigcore.search.state import ROUNDS, Cut, State, Step
from bigcore.search.tree import CRITICAL, Rule, copied

# A likelihood ratio is kept wherever an interval could end, and at this many values elsewhere.
_MOST_DRAWN = 500


def settled(steps: list[Step], limits: Limits) -> list[Step]:
    """The same tree, with its thresholds placed again."""
    if not any(step.cut.rule for step in steps):
        return steps
    state, again = steps[0].cut.before, []
    tree = Tree([step.cut for step in steps], state.rows, limits)
    for at, (step, rule) in enumerate(zip(steps, tree.rules, strict=True)):
        region = tree.leaves(tree.sides[:at]) == tree.parents[at]
        inside = region & tree.sides[at]
        after = with_cost(state, inside, step.cut.penalty)
        cut = replace(step.cut, before=state, after=after, region=region, inside=inside, rule=rule)
        again.append(Step(cut, state := after))
    return again


def on_all_rows(steps: list[Step], rows: Rows, limits: Limits) -> tuple[list[Step], Ints]:
    """A subsample's steps with the rules that suit all the ``rows``, and the labels of those."""
    if not steps:
        return steps, np.zeros(rows.nobs, np.int64)
    tree = Tree([step.cut for step in steps], rows, limits)
    pairs = zip(steps, tree.rules, strict=True)
    steps = [step._replace(cut=replace(step.cut, rule=rule)) for step, rule in pairs]
    return steps, tree.leaves(tree.sides).astype(np.int64)


def with_cost(state: State, inside: Bools, penalty: float) -> State:
    """The state after a cut. A rule is a far shorter code than a list of its rows."""
    partition = replace(state.cut(inside).partition, cost=state.partition.cost + penalty)
    return replace(state, partition=partition)


class Tree:
    """Some cuts on ``rows``, which may be more than they were made on if all have rules.

    Cut k takes the rows of leaf ``parents[k]`` that are in ``sides[k]``, and makes leaf k + 1.
    """

    def __init__(self, cuts: Sequence[Cut], rows: Rows, limits: Limits) -> None:
        self._rows, self._limits = rows, limits
        self.rules, self.parents = [cut.rule for cut in cuts], []
        self.sides = [self._side(cut.rule or cut) for cut in cuts]
        leaf = np.zeros(len(cuts[0].region), np.int64)
        for at, cut in enumerate(cuts, 1):
            self.parents.append(int(leaf[cut.region.argmax()]))
            leaf[cut.inside & cut.region] = at
        numeric = [at for at, rule in enumerate(self.rules) if rule and not rule.categories]
        moves, unmoved = {}, 0
        for at in numeric * ROUNDS:
            before = self.sides[at]
            moves[at] = self._place(at)
            unmoved = unmoved + 1 if np.array_equal(before, self.sides[at]) else 1
            if unmoved == len(numeric):
                break
        fit = Projection(rows, self.leaves(self.sides)) if numeric else None
        for at, (old, new) in moves.items():
            assert fit is not None
            self.rules[at] = self._scaled(self.rules[at], fit, old, new)

    def leaves(self, sides: Sequence[Bools]) -> Ints:
        leaf = np.zeros(self._rows.nobs, np.int32)
        for at, side in enumerate(sides):
            leaf[(leaf == self.parents[at]) & side] = at + 1
        return leaf

    def _side(self, by: Rule | Cut) -> Bools:
        """For every row, since a threshold above this cut may send it others."""
        if isinstance(by, Rule):
            return by.holds(self._limits.sample)[self._rows.order]
        known = np.flatnonzero(by.region)
        guessed = copied(self._rows, known, 2 * by.inside[known] - 1, by.along) > 0
        return np.where(by.region, by.inside, guessed)

    def _values(self, rule: Rule) -> Floats:
        return self._limits.sample.variables[rule.variable].values[self._rows.order]

    def _place(self, at: int) -> tuple[Ints, Ints]:
        """Returns each row's leaf where the rule fails, and where it holds."""
        rule, sides, every = self.rules[at], self.sides, np.ones(self._rows.nobs, bool)
        assert rule is not None
        old, new = (self.leaves([*sides[:at], s, *sides[at + 1 :]]) for s in (~every, every))
        region = old != new
        codes = np.cumsum(np.bincount(np.append(old[region], new[region])) > 0) - 1
        a, b = (np.where(region, codes.take(leaf, mode="clip"), -1) for leaf in (old, new))
        fit = Projection(self._rows, np.where(region, -1, old))
        if found := threshold(fit, rule.variable, self._values(rule), a, b, self._limits.least):
            self.rules[at], sides[at] = found[1], self._side(found[1])
        return old, new

    def _scaled(self, rule: Rule | None, fit: Projection, old: Ints, new: Ints) -> Rule:
        """With the errors' variance near the threshold, by cluster (Hansen, 2000, section 3.4)."""
        assert rule is not None
        values, region = self._values(rule), old != new
        ordered = np.sort(values[region])
        centre, reach = np.searchsorted(ordered, rule.value, "right"), int(len(ordered) ** 0.8)
        low, high = ordered[np.clip([centre - reach, centre + reach], 0, len(ordered) - 1)]
        near = region & (values >= low) & (values <= high)
        jumps = np.einsum("ij,ij->i", fit.x, fit.coef[new] - fit.coef[old]) * near
        clusters = clusters_of(self._rows, region, values)
        absorbed = fit.local.T @ by_code(jumps[:, None], clusters, clusters.max() + 1)
        information = max(jumps @ jumps - absorbed.data @ absorbed.data, 1e-300)
        variance = (np.bincount(clusters, jumps * fit.errors) ** 2).sum() / information
        return replace(rule, inflation=float(max(variance / fit.variance(), 1e-9)))


def threshold(
    fit: Projection, variable: int, values: Floats, old: Ints, new: Ints, least: int
) -> tuple[float, Rule] | None:
    """The best rule ``values <= c`` that leaves no block too small, and what it explains.

    Rows have the further block ``new`` where it holds, and ``old`` elsewhere.
    """
    order = np.flatnonzero(old != new)
    order = order[np.argsort(values[order])]
    allowed = np.diff(values[order], append=-np.inf) > 0
    for blocks, way in ((new[order], 1), (old[order][::-1], -1)):
        for block in np.flatnonzero(np.bincount(blocks + 1)) - 1:
            inside = blocks == block
            allowed &= (inside.cumsum() - inside * (way < 0))[::way] >= least
    if not allowed.any():
        return None
    explained, at = fit.explained(order, old, new, allowed), np.flatnonzero(allowed)
    # Rounding must not choose between thresholds that fit alike.
    best = int(np.argmax(explained >= explained.max() * (1 - 1e-11)))
    variance = fit.variance(explained[best], max(old.max(), new.max()) + 1)
    ratios = (explained[best] - explained).clip(min=0) / variance
    kept = ratios < 10 * CRITICAL
    kept[1:] |= kept[:-1]
    kept[:: 1 + len(at) // _MOST_DRAWN] = True
    profile = np.array([values[order[at[kept]]], values[order[at[kept] + 1]], ratios[kept]])
    return float(explained[best]), Rule(variable, float(values[order[at[best]]]), (), profile)

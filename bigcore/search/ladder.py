"""The best partition of each size under one family of laws, and the climb that finds them."""

import math
from dataclasses import replace

import numpy as np

from bigcore._util.typing import Bools
from bigcore.latent import codes
from bigcore.latent.codes import Partition
from bigcore.latent.law import Law
from bigcore.latent.learn import TOLERANCE, awake_at, reweighted, settle, update
from bigcore.latent.likelihood import MixedFit, score
from bigcore.latent.rows import Rows
from bigcore.search.moves.readings import oddness, readings
from bigcore.search.moves.relabel import relabel, scene_of
from bigcore.search.moves.splits import Split, nearest_pairs, splits, with_cuts
from bigcore.search.naive import naive_splits
from bigcore.search.rules import MOST_BLOCKS, Rules

_MOST_ROUNDS = 25
# A count that loses by less than this, in nats, may be a step to a better one.
_WITHIN_REACH = 4.0
# Polishing can gain this much on a cut's first estimate. Cuts further behind are not tried.
_HOPE = 5.0
_MOST_TRIALS = 4
# After a cut that gains this much, others are tried only if they promise more.
_RESOUNDING = 300.0
# A law is left unsettled when its last round gained less than this share of the fit's lead.
_SLACK = 0.1
# Slopes that differ by chance, or by degrees, can favour an odd reading by about this much.
_CLEARLY = 12.0
# How many good partitions are remembered besides the best of each size.
_RUNNERS_UP = 8


class Ladder:
    """Fits enter through `offer` and `polish`. ``best`` holds the best for each block count."""

    def __init__(self, rows: Rows, rules: Rules) -> None:
        self.rows, self.rules = rows, rules
        # The gain in nats that is worth a round.
        self.tolerance = max(TOLERANCE, 0.007 * rows.nobs**0.5, 2e-5 * rows.nobs)
        self.best: dict[int, MixedFit] = {}
        self.runners_up: dict[int, tuple[float, Partition]] = {}
        # The score that each partition had when it was last polished, split or merged.
        self._done: dict[tuple[str, int], float] = {}
        self._slack: dict[int, float] = {}  # the last gain of each partition left unsettled
        # Where each cut of a fit with this score led, which narrower ladders need not find again.
        self._outcomes: dict[tuple[int, float], tuple[Partition, Law]] = {}
        self.most = MOST_BLOCKS
        self.naive = True  # whether to seek starts by least squares too
        self.thrifty = False  # whether to try only the cuts that clearly gain

    @property
    def leader(self) -> MixedFit:
        return min(self.best.values(), key=lambda fit: fit.score)

    @property
    def leader_with_blocks(self) -> MixedFit | None:
        fits = [fit for count, fit in self.best.items() if count > 1]
        return min(fits, key=lambda fit: fit.score, default=None)

    def offer(self, fit: MixedFit) -> None:
        held, partition = self.best.get(fit.n_blocks), fit.partition
        if held is None or fit.score < held.score - 1e-6:
            self.best[fit.n_blocks] = fit
        if fit.score < self.runners_up.get(partition.key, (np.inf,))[0]:
            self.runners_up[partition.key] = fit.score, partition
            if len(self.runners_up) > _RUNNERS_UP:
                del self.runners_up[max(self.runners_up, key=lambda key: self.runners_up[key][0])]

    def start(self, partition: Partition, law: Law, bar: float = np.inf) -> None:
        """Polish a partition that may not yet have the structure asked for."""
        fit = score(self.rows, partition, law)
        if self.rules.structure != "blocks":
            partition = relabel(self.rows, scene_of(fit, law), partition, self.rules.structure)
            fit = score(self.rows, partition, law)
        self.polish(fit, bar)

    def restricted(self, structure: str) -> "Ladder":
        """A ladder for a narrower structure, with the same account without blocks."""
        narrow = Ladder(self.rows, replace(self.rules, structure=structure))
        narrow.offer(self.best[1])
        narrow._outcomes = dict(self._outcomes)
        narrow.most, narrow.tolerance, narrow.naive = self.most, self.tolerance, False
        return narrow

    def adopt(self, other: "Ladder", n_blocks: int | None = None) -> None:
        """Take another ladder's better fits, and polish its leader or its fit with this count."""
        wanted = other.best.get(n_blocks) if n_blocks else other.leader_with_blocks
        if wanted is not None and wanted.n_blocks > 1:
            held = self.best.get(wanted.n_blocks)
            if held is None or held.partition.key != wanted.partition.key:
                self.polish(wanted, np.inf if held is None else held.score)
        for fit in other.best.values():
            self.offer(fit)

    def polish(
        self,
        fit: MixedFit,
        bar: float = np.inf,
        rounds: int = _MOST_ROUNDS,
        parent: float = -np.inf,
    ) -> MixedFit:
        """Improve law and labels in turn, until they settle or are too far from ``bar``.

        A fit far ahead of its ``parent`` is left unsettled, since it may be only a step on the way.
        Returns the best fit that it met.
        """
        rows, moving, steady, best = self.rows, True, False, fit
        allowed = self.rules.allow(rows, fit.partition)
        self._slack.pop(fit.partition.key, None)
        if allowed:
            self.offer(fit)
        for turn in range(rounds):
            law, partition = fit.law if steady else update(fit), fit.partition
            if moving and fit.n_blocks > 1:
                partition = relabel(rows, scene_of(fit, law), partition, self.rules.structure)
                if partition.n_blocks == 1:
                    return best
                if partition.key == fit.partition.key:
                    partition = min(fit.partition, partition, key=lambda one: one.cost)
                elif not self.rules.allow(rows, partition):
                    if not allowed and turn:
                        return best
                    partition = fit.partition if allowed else partition
                else:
                    allowed = True
            moved = partition.key != fit.partition.key
            if steady and partition is fit.partition:
                break
            before, fit = fit.score, score(rows, partition, law)
            if moved and fit.score > before and law.noise.cells.values is not None:
                fit = score(rows, partition, reweighted(fit))  # the tails knew the old labels
            gain, best = best.score - fit.score, fit if fit.score < best.score else best
            if allowed:
                self.offer(fit)
            if moved and self._done.get(("polished", partition.key), np.inf) < fit.score:
                return best
            if turn and fit.score - bar > 4 * max(gain, 0) + 2 * moved:
                return best
            settled = (moving and not moved) or (gain < 0 and turn > 1) or self.thrifty
            if gain < self.tolerance * (1 + 20 * self.thrifty) and settled:
                break
            if not moved and 10 * self.tolerance < gain < _SLACK * (parent - fit.score):
                self._slack[partition.key] = gain
                return best
            # Labels that stood still are looked at again once the law has nearly settled.
            moving = moved or gain < 10 * self.tolerance
            steady = not moved and gain < self.tolerance
        self._done["polished", fit.partition.key] = best.score
        return best

    def begin(self) -> None:
        """Fit one block, roughly."""
        fit = score(self.rows, codes.one_block(self.rows), Law())
        self.polish(fit, parent=fit.score)

    def finish(self, fit: MixedFit, bar: float = np.inf) -> bool:
        """Settle a fit that was left unsettled, if it could reach ``bar``. True if it did."""
        slack = self._slack.get(fit.partition.key)
        if slack is None or fit.score - slack / _SLACK > bar:
            return False
        self.polish(fit)
        return True

    def climb(self) -> None:
        """Split and merge around the leader, until neither finds a better one."""
        while True:
            leader = self.leader
            above = self.best.get(leader.n_blocks + 1)
            near = above is not None and above.score < leader.score + _WITHIN_REACH
            steps = [self.split(leader)] if leader.n_blocks < self.most else []
            steps.append(self.finish(leader, self.leader.score))
            if self.leader is leader and not self._far_ahead(leader):
                steps.append(self.merge(leader))
            if self.leader is leader and near and above and above.n_blocks < self.most:
                steps += [self.split(above), self.merge(above)]
            if not any(steps):
                return

    def leap(self) -> bool:
        """Cut every block at once, as persistence may stand for many blocks that one cut leaves.

        Returns whether that gave a new leader with clearly less persistence.
        """
        leader, trial = self.leader, Ladder(self.rows, self.rules)
        if not 1 < leader.n_blocks <= MOST_BLOCKS // 2 or not 0.3 < leader.law.pacf[0] < 0.95:
            return False
        trial.polish(self._split_many(leader, leader.n_blocks), leader.score)
        fit = trial.leader if trial.best else leader
        if fit.score > leader.score - _CLEARLY or fit.law.pacf[0] > leader.law.pacf[0] - 0.15:
            return False
        self.offer(fit)
        self.most = max(self.most, fit.n_blocks + 1)
        self.climb()
        return True

    def reach(self, n_blocks: int) -> None:
        """Find the best partition with this many blocks, even if it loses to others."""
        for count in range(max(self.best), n_blocks, -1):
            if count in self.best and count - 1 not in self.best:
                self.merge(self.best[count], forced=True)
        while n_blocks not in self.best:
            count = max(count for count in self.best if count < n_blocks)
            if n_blocks - count > 3 or n_blocks > MOST_BLOCKS // 2:
                self.polish(self._split_many(self.best[count], n_blocks - count), rounds=1)
            if max(c for c in self.best if c <= n_blocks) == count:
                self.split(self.best[count], forced=True)
            if max(c for c in self.best if c <= n_blocks) == count:
                return
        for _ in range(3 if n_blocks <= MOST_BLOCKS // 2 else 0):
            held = self.best[n_blocks]
            if n_blocks - 1 in self.best:
                self.split(self.best[n_blocks - 1], forced=True)
            self.split(self.best[n_blocks], forced=True)
            if n_blocks + 1 in self.best:
                self.merge(self.best[n_blocks + 1], forced=True)
            if self.best[n_blocks].score > held.score - self.tolerance:
                return

    def split(self, fit: MixedFit, forced: bool = False) -> bool:
        """Try the likeliest cuts, unless they have been tried. Returns whether it did."""
        step, count = "forced" if forced else "split", fit.n_blocks + 1
        if not self._first_time(step, fit):
            return False
        cuts = splits(fit, self.rules.structure, self.rules.least)
        if self.thrifty and not forced:
            cuts = [cut for cut in cuts[:2] if cut.gain > _CLEARLY + 4 * fit.coef.shape[1]]
        if cuts and cuts[0].gain < 2 * self._slack.get(fit.partition.key, -np.inf):
            del self._done[step, fit.partition.key]
            self.finish(fit)
            return self.split(self.best[fit.n_blocks], forced)
        self._try(fit, cuts, forced)
        # Persistence, scales and tails can take up so much of a block that no cut shows it.
        lost = count not in self.best or self.best[count].score > fit.score - _CLEARLY
        if lost and self.naive and not fit.law.background and fit.law.describe(self.rows):
            for start in naive_splits(fit, self.rules):
                bar = self.best[start.n_blocks].score if start.n_blocks in self.best else np.inf
                if self._first_time("naive", start):
                    self.polish(start, bar if forced else min(bar, fit.score))
        return True

    def _try(self, fit: MixedFit, cuts: list[Split], forced: bool) -> None:
        rows, count, tried, kinds = self.rows, fit.n_blocks + 1, set[int](), set[int]()
        price = _least_price(fit)
        for cut in cuts:
            held = self.best.get(count)
            reached = fit.score - held.score if held is not None and tried else -np.inf
            # One partition with blocks is always weighed, to say by how much it lost.
            hopeless = cut.gain < price - _HOPE and not forced
            long_shot = cut.gain < price and not forced
            enough = 1 + (count == 2) if long_shot else _MOST_TRIALS
            if (hopeless and count > 2) or len(tried) >= enough:
                if held is not None or not (forced or count == 2):
                    break
            elif (
                reached > 0
                and cut.gain < (1.0 if reached > _RESOUNDING else 0.25) * reached - _HOPE
            ):
                break
            labels = with_cuts(fit.partition.labels, [cut])
            partition = codes.encode(rows, labels)
            if (cut.kind in kinds and held is not None) or partition.n_blocks != count:
                continue
            if partition.key not in tried and self.rules.allow(rows, partition):
                tried.add(partition.key)
                kinds.add(cut.kind)
                bar = np.inf if held is None else held.score
                bar = bar if forced or count == 2 else min(bar, fit.score)
                self._follow(fit, partition, labels == count - 1, bar, forced)

    def _follow(
        self, fit: MixedFit, partition: Partition, new: Bools, bar: float, forced: bool
    ) -> None:
        """Polish a cut of ``fit`` that puts the ``new`` rows in a block of their own."""
        rows, parent = self.rows, -np.inf if forced else fit.score
        known = self._outcomes.get((partition.key, parent))
        if known and self.rules.holds(rows, known[0]) and self.rules.allow(rows, known[0]):
            self.offer(score(rows, *known))
            return
        # The tails have discounted the very jumps that the cut is to explain.
        law = awake_at(fit.law, np.diff(new, prepend=False) & (rows.gaps > 0))
        start = score(rows, partition, law)
        if forced or not self.thrifty or start.score < fit.score:
            best = self.polish(start, bar, parent=parent)
            if not (forced or self.thrifty or best.partition.key in self._slack):
                self._outcomes[partition.key, parent] = best.partition, best.law

    def merge(self, fit: MixedFit, forced: bool = False) -> bool:
        """Try merging the two blocks that differ least. Returns whether it did."""
        if fit.n_blocks < 3 or not self._first_time("merged", fit):
            return False
        for first, second, _ in nearest_pairs(fit, self.rules.structure)[: 1 + forced]:
            labels = np.where(fit.partition.labels == second, first, fit.partition.labels)
            partition, held = (
                codes.encode(self.rows, labels, fit.partition.groups),
                self.best.get(fit.n_blocks - 1),
            )
            bar = np.inf if held is None else held.score
            if held is None or held.partition.key != partition.key or fit.law.background:
                bar = bar if forced else min(bar, fit.score)
                self.polish(score(self.rows, partition, fit.law), bar)
        return True

    def plainest(self, fit: MixedFit) -> MixedFit:
        """The plainest reading of a fit's blocks, unless the data clearly prefer another."""
        rows, bar = self.rows, fit.score + _CLEARLY
        for _ in range(2 * fit.n_blocks if self.rules.structure == "blocks" else 0):
            held, odd = fit, oddness(rows, fit.partition.labels)
            for labels in readings(rows, fit.partition):
                if fit is held and oddness(rows, labels) < odd:
                    partition = codes.encode(rows, labels)
                    if partition.n_blocks == fit.n_blocks and self.rules.allow(rows, partition):
                        trial = settle(score(rows, partition, fit.law), self.tolerance, bar)
                        fit = trial if trial.score < bar else fit
            if fit is held:
                break
        return fit

    def _split_many(self, fit: MixedFit, most: int) -> MixedFit:
        """Cut several blocks at once."""
        cuts: dict[int, Split] = {}
        for cut in splits(fit, self.rules.structure, self.rules.least):
            if cut.block not in cuts and len(cuts) < most:
                sizes = np.bincount(cut.cells()[fit.partition.labels == cut.block], minlength=2)
                if sizes.min() >= self.rules.least:
                    cuts[cut.block] = cut
        partition = codes.encode(self.rows, with_cuts(fit.partition.labels, list(cuts.values())))
        return score(self.rows, partition, fit.law)

    def _far_ahead(self, fit: MixedFit) -> bool:
        """Whether the two likest blocks differ too much for a merger to pay."""
        if fit.n_blocks < 3:
            return True
        wald = nearest_pairs(fit, self.rules.structure)[0][2]
        return wald > 8 * (fit.parts.partition + fit.parts.coefficients)

    def _first_time(self, step: str, fit: MixedFit) -> bool:
        """Whether this step is new for the partition, or the law has changed much since."""
        key = step, fit.partition.key
        if self._done.get(key, np.inf) < fit.score + 20 * self.tolerance:
            return False
        self._done[key] = fit.score
        return True


def _least_price(fit: MixedFit) -> float:
    """About what a small block's coefficients cost: more, the smaller the errors."""
    if fit.law.background:  # which may be hiding the block
        return 2.0 * fit.coef.shape[1]
    variance = float(fit.smoothed.errors @ fit.smoothed.errors) / fit.rows.nobs + fit.rows.blur
    return fit.coef.shape[1] * (2 + max(-0.5 * math.log(variance), 0.0))

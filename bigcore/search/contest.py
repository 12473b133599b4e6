"""Blocks against a background law: the two searches, and the accounts that they end with.

Blocks are first sought against noise alone, which is quick and finds whatever approximates the
data. They are then sought against the background law, where they must add something to it.
"""

import math
from dataclasses import replace

from bigcore._util.typing import Ints
from bigcore.latent.codes import Partition, encode, one_block
from bigcore.latent.learn import enrich, settle
from bigcore.latent.likelihood import MixedFit, score
from bigcore.latent.rows import Rows
from bigcore.search.evidence import CLOSE
from bigcore.search.ladder import Ladder
from bigcore.search.rules import MOST_BLOCKS, Rules

# Of the partitions found against noise, those up to this size are all tried on the background.
_CARRIED = 3
# A partition with a shorter code than this, in nats, holds a few entities or one date.
_TRIVIAL = 25.0
# Blocks that only approximate the differences among entities number this many at most.
_STAND_INS = 6
# Stand-ins are settled to within this share of what they lose by.
_ROUGHLY = 0.005
# Up to this count, blocks that are asked for are also sought as groups, cohorts and breaks.
_MOST_NARROW = 10


class Contest:
    def __init__(self, rows: Rows, rules: Rules) -> None:
        self.rows, self.rules = rows, rules
        self.plain, self.rich = Ladder(rows, rules), Ladder(rows, rules)
        self.ladders = self.plain, self.rich
        self.tolerance = self.plain.tolerance
        # About the most nats that a change of law could make up.
        self._unseen = 10 * math.sqrt(rows.n_entities + rows.n_periods)
        self._enriched: dict[int, float] = {}
        self._restated: set[int] = set()

    @property
    def rival(self) -> MixedFit:
        """The best account without blocks."""
        return min(self.plain.best[1], self.rich.best[1], key=lambda fit: fit.score)

    @property
    def clean(self) -> bool:
        """Whether noise is all that the best account leaves, and its blocks are far apart.

        Enough blocks can cut a spread so finely that none of it shows.
        """
        leader, found = self.rich.leader, self.plain.leader
        if leader.law.beyond_noise and leader.score < found.score - CLOSE:
            return False
        fewer = [fit.score for count, fit in self.plain.best.items() if count < found.n_blocks]
        apart = min(fewer, default=math.inf) > found.score + self._unseen
        return apart or not self.rival.law.continuous

    def run(self) -> "Contest":
        plain, rich = self.plain, self.rich
        plain.begin()
        plain.most = _CARRIED + 1
        plain.climb()
        rich.offer(self.with_background(plain.best[1], plain.leader.score))
        bare = rich.best[1]
        self.enrich(bare)
        self.climb_if_in_reach()
        while plain.leap():
            self.climb_if_in_reach()
        found = plain.leader
        if found.n_blocks > 1:
            carried = self.with_background(found, bare.score)
            rich.offer(carried)
            if carried.score < bare.score + CLOSE:  # it has had no more of the law than that
                self.enrich(carried)
        if not self.clean:
            for count in range(2, min(found.n_blocks, _CARRIED + 1)):
                if count in plain.best:
                    self.carry(plain.best[count])
            rich.split(bare)
            if 1 < found.n_blocks <= _CARRIED or rich.leader.n_blocks == found.n_blocks > 1:
                self.carry(found)
            self.against_background()
        self.strengthen_rival()
        return self

    def climb_if_in_reach(self) -> None:
        """Go on against noise: as far as stand-ins need, and while blocks might yet win."""
        plain = self.plain
        while plain.most == plain.leader.n_blocks < MOST_BLOCKS:
            fewer = max(count for count in plain.best if count < plain.most)
            gain = (plain.best[fewer].score - plain.leader.score) / (plain.most - fewer)
            behind = plain.leader.score - self.rival.score
            if plain.most >= _STAND_INS and behind > 2 * gain * (MOST_BLOCKS - plain.most):
                break
            plain.most += 1
            plain.tolerance = max(self.tolerance, _ROUGHLY * behind)
            plain.climb()
        behind = plain.leader.score - self.rival.score
        plain.tolerance = max(self.tolerance, _ROUGHLY * behind)
        if behind < 0:
            plain.most = MOST_BLOCKS

    def prefer_plain_readings(self) -> None:
        """Restate the leading blocks in the plainest way, if that leaves the verdict alone."""
        rival = self.rival.score
        for ladder in self.ladders:
            leader = ladder.leader
            fit = ladder.plainest(leader)
            if fit.score < rival or leader.score > rival:
                ladder.best[fit.n_blocks] = fit
                self._restated |= {leader.partition.key} - {fit.partition.key}

    def restated(self, partition: Partition) -> bool:
        """Whether the partition is the reported one in a less plain reading."""
        return partition.key in self._restated

    def try_labels(self, labels: Ints) -> None:
        """Polish labels from elsewhere, under both kinds of law."""
        partition = encode(self.rows, labels)
        if partition.n_blocks > 1:
            for ladder in self.ladders:
                held = ladder.best.get(partition.n_blocks, ladder.leader)
                ladder.start(partition, held.law, held.score)

    def try_narrower_structures(self) -> None:
        """What a search for groups or for dates finds, a search for any blocks must not miss."""
        if self.rules.structure != "blocks" or self.clean:
            return
        for ladder in self.ladders:
            leader = ladder.leader
            for structure in ("groups", "cohorts"):
                narrow = ladder.restricted(structure)
                narrow.climb()
                ladder.adopt(narrow)
            in_reach = ladder.leader.score < self.rival.score + self._unseen
            if ladder.leader is not leader and in_reach:
                ladder.climb()
        if self.rich.leader.n_blocks > 1:
            self.enrich(self.rich.leader)
            self.strengthen_rival()

    def reach(self, n_blocks: int, rules: Rules) -> None:
        """Find the best partition with this many blocks, under rules that leave room for them."""
        self.rules = self.plain.rules = self.rich.rules = rules
        few = rules.structure == "blocks" and n_blocks <= _MOST_NARROW
        for ladder in self.ladders[: 2 - self.clean]:
            ladder.reach(n_blocks)
            for structure in ("groups", "cohorts", "breaks") if few else ():
                narrow = ladder.restricted(structure)
                narrow.reach(n_blocks)
                ladder.adopt(narrow, n_blocks)
        found = self.plain.best.get(n_blocks)
        if found is not None:
            self.rich.offer(self.with_background(found, self.rich.leader.score))
        if self.rich.leader.n_blocks == n_blocks:
            self.strengthen_rival()

    def impose(self, partition: Partition) -> None:
        """Make this the only partition with its count, under the best law of each kind."""
        for ladder in self.ladders if partition.n_blocks > 1 else ():
            fit = score(
                self.rows, partition, ladder.best.get(partition.n_blocks, ladder.leader).law
            )
            fit = settle(fit, self.tolerance)
            fit = enrich(fit, self.tolerance) if ladder is self.rich else fit
            ladder.best[partition.n_blocks] = fit

    def carry(self, fit: MixedFit) -> None:
        """Polish blocks that were found against noise, with the shocks that one block calls for."""
        shocks = tuple(shock for shock in self.rich.best[1].law.shocks if shock.term is None)
        law = replace(fit.law, background=True, shocks=shocks)
        start = score(self.rows, fit.partition, law) if shocks else replace(fit, law=law)
        self.rich.polish(start, self.rich.leader.score)

    def with_background(self, fit: MixedFit, bar: float) -> MixedFit:
        return settle(replace(fit, law=replace(fit.law, background=True)), self.tolerance, bar)

    def enrich(self, fit: MixedFit) -> bool:
        """Give a finalist every part of the law. Returns whether that helped it much."""
        if self._enriched.get(fit.partition.key, float("inf")) < fit.score + 3:
            return False
        behind = fit.score - min(self.plain.leader.score, self.rich.leader.score)
        richer = enrich(fit, max(self.tolerance, min(0.02 * behind, 10 * self.tolerance)))
        self._enriched[fit.partition.key] = richer.score
        self.rich.offer(richer)
        return richer.score < fit.score - 3

    def strengthen_rival(self) -> None:
        """One block must not lose for want of a law that the blocks were given."""
        rich = self.rich
        self.enrich(rich.best[1])
        if rich.leader.n_blocks > 1 and rich.leader.law.beyond_noise:
            start = score(self.rows, one_block(self.rows), rich.leader.law)
            rich.offer(settle(start, self.tolerance, min(rich.best[1].score, rich.leader.score)))
            self.enrich(rich.best[1])

    def against_background(self) -> None:
        rich = self.rich
        rich.split(rich.best[1])
        for _ in range(4):
            rich.climb()
            blocks = rich.leader_with_blocks
            if blocks is None:
                return
            # Blocks that lose, and explain little, cannot take the place of any part of the law.
            idle = blocks.parts.partition < _TRIVIAL and blocks.score > self.rival.score + CLOSE
            if idle or not self.enrich(blocks):
                return
            rich.polish(rich.best[blocks.n_blocks], rich.leader.score)
            rich.merge(rich.best[blocks.n_blocks])

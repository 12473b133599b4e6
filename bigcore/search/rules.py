"""Which partitions a search may return."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bigcore.core.options import SearchOptions
from bigcore.core.sample import Sample
from bigcore.latent.codes import Partition, count_switches
from bigcore.latent.rows import Rows
from bigcore.search.evidence import BOTH, ENTITIES, PERIODS
from bigcore.search.state import Cut

MOST_BLOCKS = 20
# Of the level of the tests. Those of a step are the more powerful, and can spare some.
_SHARES = {ENTITIES: 0.5, PERIODS: 0.25, BOTH: 0.25}
# A block with less than this share of the rows, most of them isolated, is a set of outliers.
_FEW = 0.1


@dataclass(frozen=True)
class Rules:
    structure: str
    least: int  # the rows in the smallest block
    wild: bool = False  # whether a few isolated cells may form a block
    searches: float = 1.0  # how many searches share the level of the tests

    @property
    def kinds(self) -> tuple[str, ...]:
        """The axes along which a block may be cut."""
        if self.structure == "blocks":
            return ENTITIES, PERIODS, BOTH
        return (ENTITIES,) if self.structure == "groups" else (PERIODS,)

    def adjusted(self, cut: Cut) -> Cut:
        """Bonferroni's bound over the kinds of cut and the blocks."""
        share = _SHARES[cut.along] if self.structure == "blocks" else 1.0
        # A gap must also be more than noise, so under noise alone its test spends next to nothing.
        blocks = cut.before.n_blocks ** (1 if cut.along == ENTITIES else 2)
        return replace(cut, log_p=cut.log_p + math.log(self.searches * blocks / share))

    def scaled(self, share: float) -> "Rules":
        """For a subsample with this share of the rows."""
        return replace(self, least=max(int(share * self.least), min(self.least, 10)))

    def holds(self, rows: Rows, partition: Partition) -> bool:
        """Whether the partition has the structure."""
        if self.structure in ("blocks", "groups"):
            return self.structure == "blocks" or not count_switches(rows, partition.labels)
        table = partition.table
        if table is None or len(table) > 1:
            return False
        breaks = int(np.count_nonzero(np.diff(table)))
        return self.structure == "cohorts" or breaks < partition.n_blocks

    def allow(self, rows: Rows, partition: Partition) -> bool:
        if partition.n_blocks == 1:
            return True
        if partition.sizes.min() < self.least:
            return False
        small = partition.sizes < _FEW * rows.nobs
        if self.wild or self.structure != "blocks" or not small.any():
            return True
        return not (small & (2 * _isolated(rows, partition) > partition.sizes)).any()


def rules_for(sample: Sample, options: SearchOptions, n_blocks: int | None) -> Rules:
    """The smallest block has max(5, 4P) rows, or fewer where that would leave no room."""
    n, n_terms = sample.x.shape
    size = max(min(max(5, 4 * n_terms), n // 4), 2 * n_terms + 2)
    if n_blocks is not None:
        size = max(min(size, n // (2 * n_blocks)), n_terms + 1)
        if options.structure != "blocks":
            size = n_terms + 1  # whole entities or periods, in the number asked for
    return Rules(options.structure, options.min_block_size or size, n_blocks is not None)


def _isolated(rows: Rows, partition: Partition) -> np.ndarray:
    """Each block's rows that neither continue a spell nor share a date with many in the block."""
    labels, n_blocks = partition.labels, partition.n_blocks
    continues = np.append((labels[1:] == labels[:-1]) & (rows.gaps[1:] > 0), False)
    continues |= np.roll(continues, 1) | (rows.counts[0] == 1)[rows.entity]
    keys = rows.time * n_blocks + labels
    together = np.bincount(keys)[keys] > np.maximum(0.2 * rows.counts[1][rows.time], 3)
    return np.bincount(labels[~(continues | together)], minlength=n_blocks)

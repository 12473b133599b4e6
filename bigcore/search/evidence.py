"""Why a search chose its blocks, as plain data: its splits, and the models that describe them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bigcore._util.typing import Bools, Floats, Ints

ENTITIES, PERIODS, BOTH = "entities", "periods", "both"
# The chance that a panel with no blocks gets a distinct split, of whatever kind.
LEVEL = 0.05


@dataclass(frozen=True, eq=False)
class Shown:
    """The own estimates that a test saw, scaled to average 0 on one side and 1 on the other."""

    by_entity: bool  # or by period
    rows: Ints  # a row of each unit
    values: Floats
    errors: Floats
    inside: Ints  # 1 for the units on the smaller side


@dataclass(frozen=True, eq=False)
class Split:
    """A cut of one block in two, and its test."""

    along: str
    side: Ints  # (n,): 1 on the smaller side, -1 on the other, and 0 elsewhere
    explained: float  # its share of the one-block sum of squares
    log_p: float  # NaN if it was not tested, and infinite if it has too few units for a test
    used: bool
    shown: Shown
    terms: tuple[int, ...] = ()  # those that it changes, if terms have blocks of their own

    @property
    def distinct(self) -> bool:
        return self.log_p < math.log(LEVEL)


@dataclass(frozen=True)
class Account:
    """A partition and a mixed model. The parts add to minus the log of its marginal likelihood."""

    name: str
    n_blocks: int
    misfit: float  # minus the log-likelihood, with the random effects integrated out
    background: float  # the penalty for the parameters of the random effects and the errors
    coefficients: float  # the penalty for the coefficients
    partition: float  # minus the log prior probability of the partition
    # What the model holds besides independent errors, such as "entity slopes" or "period shocks".
    features: tuple[str, ...]

    @property
    def score(self) -> float:
        return self.misfit + self.background + self.coefficients + self.partition


@dataclass(frozen=True, eq=False)
class Evidence:
    """What lies behind a verdict. Its three integers are positions in ``accounts``."""

    verdict: str  # "distinct", "approximate" or "none"
    accounts: tuple[Account, ...]
    reported: int  # the model whose partition the result holds
    blocks: int | None  # the model with blocks, if there is one
    rival: int  # the model without
    continuous: bool  # whether entities or periods differ by more than the blocks and noise
    persistence: float  # the residuals' lag-one correlation within entities
    doubtful: Floats  # (L,): the expected share of each block's rows that are misplaced
    outliers: Ints  # rows of the sample that the error model finds extreme
    outlier_sizes: Floats  # their errors, in standard deviations
    splits: tuple[Split, ...] | None = None  # None in results that 0.2.0 saved

    @property
    def margin(self) -> float:
        """The log odds of the blocks against the model without."""
        if self.blocks is None:
            return -float("inf")
        return self.accounts[self.rival].score - self.accounts[self.blocks].score

    @property
    def disagreement(self) -> str:
        """Why the likelier model is not the one that the verdict points to. Empty if it is."""
        if self.splits is None or (self.margin > 0) == (self.verdict == "distinct"):
            return ""
        return "The verdict rests on each split's own test, in .splits. The likelihood " + (
            "also rewards cuts through a skewed or flat spread."
            if self.margin > 0
            else "can favour one block, as random effects and persistence take up real blocks too."
        )


def along_of(rows: Any, region: Bools, inside: Bools) -> str:
    """The axis that parts ``inside`` from the rest of ``region``, for any coded ``rows``."""
    for name, codes in ((ENTITIES, rows.entity), (PERIODS, rows.time)):
        sides = [np.bincount(codes, side) > 0 for side in (inside, region & ~inside)]
        if not (sides[0] & sides[1]).any():
            return name
    return BOTH

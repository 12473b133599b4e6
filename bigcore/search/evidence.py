"""Why a search chose its blocks: the accounts of the data that it compared, as plain data."""

from dataclasses import dataclass

from bigcore._util.typing import Floats, Ints

# Odds of 20 to 1, in nats: a smaller margin is a close call.
CLOSE = 3.0


@dataclass(frozen=True)
class Account:
    """A partition and a background law, with the parts of their score in nats."""

    name: str  # such as "3 blocks" or "no blocks, continuous differences"
    n_blocks: int
    misfit: float  # minus the log-likelihood, with the background's random terms integrated out
    background: float  # the charge for the background law's parameters
    coefficients: float  # the charge for the coefficients
    partition: float  # the length of the partition's code
    # What the law holds besides independent noise, such as "entity slopes" or "period shocks".
    features: tuple[str, ...]

    @property
    def score(self) -> float:
        return self.misfit + self.background + self.coefficients + self.partition


@dataclass(frozen=True, eq=False)
class Evidence:
    """The comparison behind a verdict. Its three integers are positions in ``accounts``."""

    verdict: str  # "distinct", "approximate" or "none"
    accounts: tuple[Account, ...]
    reported: int  # the account whose partition the result holds
    blocks: int | None  # the account with blocks that the verdict weighs, if there is one
    rival: int  # the best account without blocks
    continuous: bool  # whether the rival has entities or periods that differ by degrees
    persistence: float  # the errors' lag-one correlation within entities
    doubtful: Floats  # (L,): the expected share of each block's rows that are misplaced
    outliers: Ints  # rows of the sample that the error law finds extreme
    outlier_sizes: Floats  # their errors, in standard deviations

    @property
    def margin(self) -> float:
        """By how many nats the blocks beat the rival. Negative if they lost."""
        if self.blocks is None:
            return -float("inf")
        return self.accounts[self.rival].score - self.accounts[self.blocks].score

    @property
    def close(self) -> bool:
        return abs(self.margin) < CLOSE

"""Why a search chose its blocks, as plain data: its splits, and the models that describe them."""

from dataclasses import dataclass

from bigcore._util.typing import Floats, Ints
from bigcore.search.tree import Split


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
    continuous: bool  # whether held-out rows bear out a division that is not distinct
    persistence: float  # the residuals' lag-one correlation within entities
    doubtful: Floats  # (L,): the expected share of each block's rows that are misplaced
    outliers: Ints  # rows of the sample that the error model finds extreme
    outlier_sizes: Floats  # their errors, in standard deviations
    splits: tuple[Split, ...] | None = None  # None in results that 0.2.0 saved
    # The share of the differences that held-out rows show, for blocks that are not distinct.
    kept: float | None = None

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

"""The errors and warnings that bigcore raises."""

__all__ = [
    "ApproximateBlocksWarning",
    "BigcoreWarning",
    "ConvergenceWarning",
    "FewClustersWarning",
    "GridEdgeWarning",
    "IdentificationWarning",
    "PanelDataError",
    "PanelDataWarning",
    "RedundantRestrictionWarning",
    "ResultsFileError",
    "WeakInstrumentsWarning",
]


class PanelDataError(ValueError):
    """The data cannot be fitted as given. The message names the cause and the fix."""


class ResultsFileError(ValueError):
    """A saved result is damaged, is not a bigcore file, or comes from a newer release."""


class BigcoreWarning(UserWarning):
    """Base class of every bigcore warning."""


class PanelDataWarning(BigcoreWarning):
    """The data can be fitted, but something in them looks like a mistake."""


class ApproximateBlocksWarning(BigcoreWarning):
    """The data do not show distinct blocks. Those returned stand in for gradual differences."""


class WeakInstrumentsWarning(BigcoreWarning):
    """In some block the instruments say too little about an endogenous term."""


class ConvergenceWarning(BigcoreWarning):
    """The solver reached ``maxiter`` before it met ``tol``."""


class GridEdgeWarning(BigcoreWarning):
    """The criterion is lowest on the edge of the grid, so a wider grid may do better."""


class IdentificationWarning(BigcoreWarning):
    """The rows of a block do not determine some of its coefficients, which are NaN."""


class FewClustersWarning(BigcoreWarning):
    """A block spans too few clusters for its clustered standard errors to be reliable."""


class RedundantRestrictionWarning(BigcoreWarning):
    """Some restrictions follow from the others, so the test has fewer degrees of freedom."""

"""Models from formulas, in the manner of `statsmodels.formula.api`."""

from bigcore.model import BIGCORE as _BIGCORE

__all__ = ["bigcore"]

# An alias and not a wrapper, so that eval_env=0 is the user's own frame.
bigcore = _BIGCORE.from_formula

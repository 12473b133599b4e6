"""SCAD, MCP and the lasso, as functions of the distance between two coefficient vectors."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Penalty:
    """A penalty's shape. Its level, λ or γ, is given with each call."""

    name: str
    a: float

    def rule(self, level: float) -> tuple[float, float, float]:
        """The thresholding rule as (level, slope, offset), for an ADMM step size of 1.

        With q = level / ‖ξ‖, all three rules map ξ to (1 − w) ξ, where
        w = min(1, q, max(0, slope · q − offset)). One kernel therefore serves them all.
        """
        if self.name == "lasso":
            return level, 1.0, 0.0
        width = self.a - (2.0 if self.name == "scad" else 1.0)
        return level, self.a / width, 1.0 / width

    def slope(self, level: float) -> tuple[float, float, float]:
        """The derivative as (level, reach, width): p'(d) = min(level, (reach − d)₊ / width)."""
        if self.name == "lasso":
            return level, math.inf, 1.0
        return level, self.a * level, self.a - 1.0 if self.name == "scad" else self.a

"""SCAD, MCP and the lasso, as functions of the distance between two coefficient vectors."""

from dataclasses import dataclass

import numpy as np

from bigcore._typing import Floats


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

    def derivative(self, distance: Floats, level: float) -> Floats:
        """p'(distance)."""
        if self.name == "lasso":
            return np.full_like(distance, level)
        width = self.a - 1.0 if self.name == "scad" else self.a
        return np.clip((self.a * level - distance) / width, 0.0, level)

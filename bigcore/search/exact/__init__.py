"""The partition with a given number of blocks and the least sum of squares."""

from bigcore.search.exact.structures import least_ssr

__all__ = ["least_ssr"]

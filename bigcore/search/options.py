"""Pickles of 0.2.0 look for `SearchOptions` here. It lives in `bigcore.core`."""

from bigcore.core.options import SearchOptions

__all__ = ["SearchOptions"]

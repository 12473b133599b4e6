"""Pickles of 0.1.0 look for `BootstrapResults` here. It lives in `bigcore.uncertainty`."""

from importlib import import_module


def __getattr__(name: str) -> type:
    if name != "BootstrapResults":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("bigcore.uncertainty.bootstrap"), name)

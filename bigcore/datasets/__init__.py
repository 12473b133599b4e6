"""The data of the paper's application. They ship with the package, so nothing is downloaded."""

from bigcore.datasets.solow import load_published_solow, load_solow

__all__ = ["load_published_solow", "load_solow"]

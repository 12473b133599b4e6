"""Real panels to try. They ship with the package, so nothing is downloaded."""

from bigcore.datasets.currencies import load_currencies
from bigcore.datasets.solow import load_published_solow, load_solow

__all__ = ["load_currencies", "load_published_solow", "load_solow"]

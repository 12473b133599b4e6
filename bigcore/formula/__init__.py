"""The formula interface. Use it as ``import bigcore.formula.api as bcf``."""

"""Uncertainty about the blocks themselves."""

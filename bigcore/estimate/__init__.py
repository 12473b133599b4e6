"""Least squares on a given partition."""

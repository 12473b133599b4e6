"""The search for blocks."""

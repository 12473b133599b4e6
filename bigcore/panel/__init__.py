"""Internal: a frame and a formula become checked arrays."""

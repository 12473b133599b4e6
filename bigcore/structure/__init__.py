"""Internal: from the fusion path to a partition of the cells."""

"""Internal: the fusion penalties, the ADMM solver and its path."""

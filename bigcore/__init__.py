"""Panel regressions whose coefficients are constant on unknown blocks of cells."""

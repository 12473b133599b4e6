"""Models whose coefficients are random by entity."""

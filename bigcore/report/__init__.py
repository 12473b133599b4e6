"""Internal: summary tables and plots."""

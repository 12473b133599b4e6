"""A frame to checked ids, periods and values."""

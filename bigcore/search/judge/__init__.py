"""One test for each kind of split."""

"""A sampler over partitions and coefficients. `run.sample_posterior` is the one entry."""

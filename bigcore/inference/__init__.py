"""Internal: least squares on a partition, covariances, tests and regions."""

"""Statistics over arms and strata, with their variances and covariances."""

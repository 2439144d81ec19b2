"""From a solution to its error covariance, standard errors, degrees of freedom and tests."""

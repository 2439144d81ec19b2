"""The values that a model works on and gives: observations, an estimator and a solution."""

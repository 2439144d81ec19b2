"""The errors' covariance Σ: who is grouped with whom, its estimate, and ways to apply it."""

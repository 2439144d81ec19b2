"""The errors' covariance Σ: its components, products with it, draws from it, and kriging."""

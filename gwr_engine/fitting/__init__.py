"""What every model shares: observations, diagnostics, significance, the Fit and prediction."""

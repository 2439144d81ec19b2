"""Geographically weighted principal components."""

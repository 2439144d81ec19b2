"""Distances, kernels and neighbourhoods."""

"""Distances that coordinates do not give: along a network, or from a matrix of costs."""

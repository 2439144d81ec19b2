"""Declaring parameters, and checking the values that they are given."""

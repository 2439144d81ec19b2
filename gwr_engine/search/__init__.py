"""Choosing a bandwidth: the criteria, the search, and the scorers that it calls."""

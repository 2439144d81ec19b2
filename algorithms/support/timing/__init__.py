"""Times: reading them from a field, and readying a result for the Temporal Controller."""

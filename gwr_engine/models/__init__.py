"""Models and tests, all callers of the solver."""

"""A run before it has outputs: its parameter values, input layers, messages and progress."""

"""A regression's fields and settings, as the engine takes them."""

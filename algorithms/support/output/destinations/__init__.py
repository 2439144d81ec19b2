"""Where outputs go: resolving and checking each destination, and putting results in place."""

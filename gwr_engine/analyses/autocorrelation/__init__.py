"""Whether like values lie together: over the whole map, and where."""

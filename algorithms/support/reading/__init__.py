"""From layers and rasters to the engine's arrays."""

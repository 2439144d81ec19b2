"""From the engine's results to layers and rasters."""

"""What the algorithms share: parameters, reading, writing, rasters and styles."""

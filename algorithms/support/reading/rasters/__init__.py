"""From rasters to arrays: on a grid, at features, or averaged to coarser cells."""

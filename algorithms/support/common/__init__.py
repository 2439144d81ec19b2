"""What every part needs: version differences, CRS, names, GDAL's errors and the main thread."""

"""Replacing files and tables without ever losing one. Nothing here needs QGIS."""

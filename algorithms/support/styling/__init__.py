"""The names and styles that results get when QGIS loads them."""

"""The results panel: the only code that touches the QGIS window or its map."""

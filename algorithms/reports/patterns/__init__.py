"""The reports of Moran's I and of hot spots."""

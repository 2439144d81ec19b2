"""The icon of the provider and of its algorithms."""

from pathlib import Path

ICON = str(Path(__file__).parents[3] / "icons" / "gwr.svg")

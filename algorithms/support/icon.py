"""The icon of the provider and of its algorithms."""

from pathlib import Path

ICON = str(Path(__file__).parents[2] / "icons" / "gwr.svg")

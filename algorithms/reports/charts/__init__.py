"""The frames, axes and scales around what the reports draw."""

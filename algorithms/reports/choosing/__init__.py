"""The reports that help to choose a model: comparisons, selection, and the standard tests."""

"""From a time field or setting to numbers."""

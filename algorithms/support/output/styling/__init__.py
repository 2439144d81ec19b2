"""The styles, aliases and time settings of results, and putting them on a layer."""

"""HTML and JSON reports from engine results."""

"""A figure for a paper: from a result layer to a print layout, and to its file."""

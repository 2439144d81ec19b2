"""The way from a result to a file or a database, and onto the map."""

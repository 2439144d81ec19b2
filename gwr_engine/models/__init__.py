"""The regression models, one to a file or a folder."""

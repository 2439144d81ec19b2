"""The scale of y, and the terms that are made of the variables."""

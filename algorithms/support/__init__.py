"""What the algorithms share: the base class, the run, and the way from settings to a fit."""

"""The toolbox group "Check a model"."""

"""The toolbox group "Compare with other models"."""

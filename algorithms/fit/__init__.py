"""The toolbox group "Fit local models"."""

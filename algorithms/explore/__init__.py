"""The toolbox group "Explore patterns"."""

"""The toolbox group "Present results"."""

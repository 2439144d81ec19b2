"""The pipeline from observations to a :class:`Fit`, and prediction. Start at pipeline.py."""

"""What is no model: tests, summaries, comparisons and sample data."""

"""What a paper takes from a run: its table and its references."""

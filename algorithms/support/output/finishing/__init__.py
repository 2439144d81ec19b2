"""What follows the work: the record, the stored styles, and loading into the project."""

"""The sentences of the reports: findings, methods, and numbers as they are read."""

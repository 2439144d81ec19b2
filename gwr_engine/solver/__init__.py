"""The one local solver: blocks of locations, weighted moments, batched solves."""

"""Runs every algorithm here and at an earlier commit, and lists whatever differs at all."""

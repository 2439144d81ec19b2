"""What every layer of the engine uses: errors and the running of blocks."""

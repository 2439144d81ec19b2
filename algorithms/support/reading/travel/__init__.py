"""A kernel's distances along lines or from a table. The panel reads them too, without a run."""

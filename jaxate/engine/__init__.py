"""One round, then a run, a chunk of runs, every device, and a summary."""

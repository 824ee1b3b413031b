"""From the log so far to the next unit's probabilities. `allocation.py` is the way in."""

"""From a pilot to the units that each design needs, and advice. `plan.py` is the way in."""

"""From a log to each treatment's effect, with intervals. `analyze.py` is the way in."""

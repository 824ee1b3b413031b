"""From a frame, and what the user says its columns are, to the log of an experiment.

`reading.read_log` is the way in. In `units`, rows become one number for each unit.
"""

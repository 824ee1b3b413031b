"""Playing many runs of the round quickly. The round itself is in `experiment` and `simulation`.

A *cell* is one design on one problem. Its runs are cut into *chunks*, one for each device at a
time, and its rounds into *legs*. A *call* takes a chunk of one or more cells through some legs.
"""

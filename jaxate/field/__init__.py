"""Real experiments: `planning` one, choosing the `next` probability, and the `analysis` of its log.

All three warn by `checks`. `replay` is their one way to run a design or an estimator over a log.
"""

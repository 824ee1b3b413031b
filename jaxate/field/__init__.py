"""Real experiments: `planning` one, choosing the `next` probability, and the `analysis` of its log.

All three warn by `checks`. `replay` hands a log to the engine, to run a design or estimator on it.
"""

"""Estimators of the effect, one to a file, and their intervals."""

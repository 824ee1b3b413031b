"""Formulas: outcomes, per-arm statistics, estimators and intervals."""

"""Allocation rules, one to a file."""

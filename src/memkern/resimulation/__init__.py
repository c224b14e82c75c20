"""Simulate a fitted GLE with auxiliary variables, and hold it against the data."""

"""The user's files, as trajectories.

Bytes become lines, lines a table, and its clock says which rows make a run. No file is ever changed.
"""

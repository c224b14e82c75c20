"""From a model to dynamics.

A fitted GLE gets auxiliary variables, is simulated, and is held against the data.
"""

"""Correlations, least squares, Volterra equations and the jackknife.

These are plain functions on arrays, which know no GLE.
"""

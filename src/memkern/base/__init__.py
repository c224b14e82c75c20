"""Errors, whole files and checked settings.

Every other folder stands on this one, which holds no science.
"""

"""Reasons not to trust a result.

Each check returns findings, and none changes a number.
"""

"""The study file: reading it, checking it, and writing a first one.

Also what the workflow needs to tell whether a stage is out of date.
"""

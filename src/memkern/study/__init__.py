"""The study file: reading it, checking it, and writing a first one."""

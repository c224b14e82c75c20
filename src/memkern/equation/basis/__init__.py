"""Functions of the position, on which the force and the kernel are expanded.

A basis is a tensor product of one set of functions for each variable.
"""

"""What a GLE is: a form, a basis, and the coefficients that solve it.

Kernel, force, mass and PMF are evaluated here, and estimated in the next folder.
"""

"""Where frames come from: the user's files, or LAMMPS.

Either way they leave as trajectories, and nothing later knows the difference.
"""

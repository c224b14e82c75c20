"""Molecular dynamics in LAMMPS, with the collective variables recorded by Colvars.

A finished replica is stored under a hash of its physics, and never run twice.
"""

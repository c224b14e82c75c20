"""Molecular dynamics in LAMMPS, with the collective variables recorded by Colvars."""

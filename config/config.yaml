# The study of Vroylandt and Monmarché, J. Chem. Phys. 156, 244105 (2022): a Lennard-Jones dimer.
name: lj_dimer  # results go to results/<name>/
kT: 1.0  # only scales the PMF and the mass
max_lag: 8.0  # the longest time of the kernel; the friction has levelled off by then

simulation:
  system: lj_dimer
  replicas: 500
  steps: 200000
  seed: 1

models:  # the first is the one that every figure shows
  splines:  # 14 cubic splines, closest where the PMF is steepest
    basis: splines
    knots: &knots [min, 1.0, 1.06, 1.15, 1.3, 1.55, 1.85, 2.15, 2.5, 2.9, 3.05, max]
  linear:
    basis: linear
  minimal:  # its one function is the force fitted on these splines
    basis: minimal
    knots: *knots
  auto:  # not in the paper: it shows what depends on the 14 splines
    basis: splines
    size: auto

resimulate:  # simulate the GLE
  model: splines
  states: [1.1, 2.0]  # time the passages between these
  time: 30000  # of each of 20 replicas, for an error of the simulation below 2%

sections: [1.1, 2.0, 2.9]  # where the figures cut the kernel
section_times: [0, 0.05, 0.2]
units: {cv: [σ], time: τ, energy: ε}

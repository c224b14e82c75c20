# A dimer whose bond is so strong that plain MD would not see it break, in umbrella windows: five minutes on two cores.
name: lj_dimer_windows  # results go to results/<name>/
kT: 1.0  # the simulation's, in LAMMPS's unit of energy
max_lag: 2.5  # as much as these short windows allow

simulation:
  system: lj_dimer
  variables: {dimer_epsilon: 10}
  replicas: 2  # in each window
  steps: 50000
  windows:  # the bias is spring / 2 (r - centre)^2
    centres: [1.0, 1.12, 1.24, 1.36, 1.48, 1.6, 1.72, 1.84, 1.96, 2.08, 2.2, 2.32, 2.44]
    spring: 400

models:
  splines: {size: auto}

states: [1.1, 2.0]  # rates are given between these
units: {cv: [σ], time: τ, energy: ε}

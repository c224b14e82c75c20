# A periodic variable in real units: the dihedral angle of butane in a simple fluid. About three minutes on two cores.
name: butane  # results go to results/<name>/
kT: 0.7949  # kcal/mol at 400 K
max_lag: 6000  # fs; the bonds and angles ring in the kernel for picoseconds

simulation:
  system: butane  # for your own, give `input:` and `colvars:` instead
  replicas: 10
  steps: 100000
  cv: [phi]  # a dihedral of Colvars is known to have the period 360

models:  # the first is the one that every figure shows
  splines: {basis: splines, size: 24}
  fourier: {basis: fourier, size: 13}
  constant: {basis: splines, size: 24, form: constant}

resimulate: {states: [180, 65]}  # from trans to gauche, and back

labels: [φ]
sections: [-65, 120, 180]
units: {cv: [deg], time: fs, energy: kcal/mol}

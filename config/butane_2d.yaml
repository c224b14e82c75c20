# Two variables at once, one periodic and one plain: butane's dihedral and a bending angle.
# The simulation is that of butane.yaml, so whichever of the two runs second needs no MD.
name: butane_2d  # results go to results/<name>/
kT: 0.7949  # kcal/mol at 400 K
max_lag: 6000  # fs

simulation:
  system: butane
  replicas: 10
  steps: 100000
  cv: [phi, theta]

models:
  tensor: {basis: [fourier, polynomials], size: [9, 3]}  # one entry for each variable

labels: [φ, θ]
sections: [[-65, 114], [120, 114], [180, 114]]
units: {cv: [deg, deg], time: fs, energy: kcal/mol}

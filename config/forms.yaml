# Every form of GLE on the dimer. It runs no MD: it reads the trajectories that quick.yaml has left.
name: lj_dimer_forms  # results go to results/<name>/
max_lag: 1.0
stride: 2  # every second frame is plenty

data:
  files: results/lj_dimer_quick/trajectories/*.parquet

models:
  default: &splines {basis: splines, knots: [min, 1.06, 1.15, 1.3, 1.55, 1.85, 2.15, 2.5, 2.9, 3.05, max]}
  constant: {<<: *splines, form: constant}
  instantaneous: {<<: *splines, form: instantaneous}
  diffusive: {<<: *splines, form: diffusive, mass: 0.5}
  hybrid: {<<: *splines, form: hybrid}
  phase_space: {<<: *splines, form: phase_space, velocity_degree: 2}
  velocity: {basis: linear, form: velocity}
  position: {<<: *splines, form: position}
  overdamped: {<<: *splines, form: overdamped}
  third_order: {<<: *splines, form: third_order}

sections: [1.05, 1.3, 2.9]
units: {cv: [σ], time: τ, energy: ε}

# A study of files that already exist, with no MD. They are in PLUMED's format, and hold a synthetic
# oscillator whose kernel is known: K(0, y) is 4.9, 6.0 and 8.5 at the three sections below.
name: oscillator  # results go to results/<name>/
kT: 1.0  # only scales the PMF and the mass
max_lag: 3.0  # the longest time of the kernel, in the time unit of the files

data:
  files: oscillator/COLVAR.*.xz  # beside this file; plain or compressed
  cv: [y]

models:  # the first is the one that every figure shows
  splines: {basis: splines, size: 7}
  linear: {basis: linear}

sections: [-0.43, 0, 0.28]  # where the figures cut the kernel

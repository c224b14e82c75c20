# Builds the plugin against the LAMMPS wheel in PYTHON's environment.
PYTHON ?= ../.venv/bin/python
BUILD ?= ../build/plugin
LAMMPS := $(shell "$(PYTHON)" -c "import importlib.util as u; print(u.find_spec('lammps').submodule_search_locations[0])")
PREFIX := $(shell "$(PYTHON)" -c "import sys; print(sys.prefix)")

$(BUILD)/ljsimdplugin.so: lj_simd.cpp
	mkdir -p "$(BUILD)"
	$(CXX) -std=c++17 -O3 -mavx2 -mfma -shared -fPIC -DLAMMPS_SMALLBIG -DMPICH_SKIP_MPICXX \
		-I"$(LAMMPS)/include/lammps" -I"$(PREFIX)/include" $< -o "$@"

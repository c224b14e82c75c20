"""The stages of the diffusive form, which need positions alone.

With the inertia inside the memory, and in units of kT: u(x(t)) = (dh/dt * Gamma)(t) + noise, where u = -W' / kT.
"""

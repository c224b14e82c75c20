"""Functions of the position, on which the force and the kernel are expanded."""

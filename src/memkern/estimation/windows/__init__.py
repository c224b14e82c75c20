"""One model from umbrella windows. A fixed bias changes the force, and leaves the equation's form.

The PMF comes from the density of all frames. Each window has a force of its own, and all share one memory.
"""

"""From frames to a model: the mean force, the lagged sums, the kernel, then the noise.

Only sums that add up leave a pass over the frames, which gives flat memory and the errors.
"""

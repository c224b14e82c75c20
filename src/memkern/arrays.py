"""Names for array types."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Sums = dict[str, Array]  # what a pass over a block of frames leaves; those of two blocks add up

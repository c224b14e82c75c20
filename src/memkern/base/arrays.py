"""Names for array types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]  # of float64, unless it is said to be a mask or a spectrum
Indices = NDArray[np.intp]
Sums = dict[str, Array]  # what a pass over a block of frames leaves; those of two blocks add up

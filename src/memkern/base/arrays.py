"""Names for array types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]  # of float64, unless it is said to be a mask or a spectrum
Indices = NDArray[np.intp]

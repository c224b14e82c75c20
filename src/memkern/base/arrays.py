"""Names for array types, and cheaper memory for short-lived arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]  # of float64, unless it is said to be a mask or a spectrum
Indices = NDArray[np.intp]

# glibc hands freed memory back to the system, and each array then pays for its pages anew, until a larger block has
# been freed: see the dynamic threshold in mallopt(3). This one is never touched, and just under that threshold's limit.
np.empty(2**25 - 2**16, np.uint8)

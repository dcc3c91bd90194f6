"""The kinds of array that the package passes around."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]


def frozen(array: Array) -> Array:
    array.flags.writeable = False
    return array

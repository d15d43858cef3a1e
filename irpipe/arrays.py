"""Array types for annotations."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Pixels = NDArray[np.float32]
Mask = NDArray[np.bool_]
Indices = NDArray[np.integer[Any]]

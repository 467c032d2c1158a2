"""Names for array types. Each use states its axes beside it."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

__all__ = ["Bools", "Complexes", "Ints", "Reals"]

Bools: TypeAlias = NDArray[np.bool_]
"""An array of bits."""
Ints: TypeAlias = NDArray[np.int64]
"""An array of whole numbers."""
Reals: TypeAlias = NDArray[np.float64]
"""An array of doubles."""
Complexes: TypeAlias = NDArray[np.complex128]
"""An array of complex doubles."""

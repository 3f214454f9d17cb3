"""Types used throughout the package."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Times = float | Sequence[float] | Array

Returned = Any
"""What a user's function may give back: fields, an array over the points, a number or Firedrake's data."""
FieldFunction = Callable[[float, Any], Returned]
"""A vector field or an integrand, `lambda t, u: ...`. The type of `u` depends on the equation."""
Precision = type[np.floating]

"""The back ends that may stand in for NumPy in a run to a tolerance. It takes the first that suits."""

from spdecub.backends.base import Backend
from spdecub.backends.single_precision import SinglePrecision

BACKENDS: list[Backend] = [SinglePrecision()]

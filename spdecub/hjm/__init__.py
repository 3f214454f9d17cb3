"""Yield curves and the Heath–Jarrow–Morton model."""

from spdecub.hjm.curve import Curve
from spdecub.hjm.reading import read_curve, read_history

__all__ = ["Curve", "read_curve", "read_history"]

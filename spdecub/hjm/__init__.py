"""Yield curves and the Heath–Jarrow–Morton model."""

from spdecub.hjm.curve import Curve

__all__ = ["Curve"]

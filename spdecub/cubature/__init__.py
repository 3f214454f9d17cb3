"""Cubature formulas on Wiener space: weighted paths whose iterated integrals match Brownian motion's."""

from spdecub.cubature.catalogue import formula, lyons_victoir, ninomiya_victoir
from spdecub.cubature.paths import Formula

__all__ = ["Formula", "formula", "lyons_victoir", "ninomiya_victoir"]

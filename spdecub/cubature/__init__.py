"""Cubature formulas on Wiener space: weighted paths whose iterated integrals match Brownian motion's."""

from spdecub.cubature.catalogue import formula, lyons_victoir, ninomiya_victoir
from spdecub.cubature.construction import construct
from spdecub.cubature.paths import Formula

__all__ = ["Formula", "construct", "formula", "lyons_victoir", "ninomiya_victoir"]

"""The weight functions ψ of the paper's weighted spaces."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from spdecub._console import printable
from spdecub._typing import Array
from spdecub.diagnostics.norms import GraphNorm
from spdecub.errors import BlowUpError
from spdecub.spaces.layout import View

_LARGEST_LOGARITHM = np.log(np.finfo(float).max)


@dataclass(frozen=True, repr=False)
class Weight(ABC):
    """The observable ψ(u) = ρ(‖u‖_ℓ)."""

    norm: GraphNorm

    @abstractmethod
    def log_at(self, norms: Array) -> Array:
        """log ρ of these norms."""

    @property
    @abstractmethod
    def highest_order(self) -> float:
        """The highest weak order that the paper's theorem gives in this weight."""

    @property
    def subject(self) -> dict[str, str]:
        """How a report names this weight and its layer."""
        return {"layer": f"H_{self.norm.level:g}", "weight": repr(self)}

    def log(self, u: View) -> Array:
        """The observable log ψ, which does not overflow."""
        return self.log_at(self.norm(u))

    def __call__(self, u: View) -> Array:
        logarithms = self.log(u)
        if (logarithms > _LARGEST_LOGARITHM).any():
            raise BlowUpError(
                f"the weight {self!r} overflows: it reaches exp({np.nanmax(logarithms):.4g}). Use a weaker "
                "weight, or its logarithm, weight.log."
            )
        return np.exp(logarithms)


@dataclass(frozen=True, repr=False)
class PolynomialWeight(Weight):
    """(1 + ‖u‖²)^(power/2)."""

    power: float

    def log_at(self, norms: Array) -> Array:
        return self.power * np.log(np.hypot(1, norms))

    @property
    def highest_order(self) -> float:
        return max(float(np.ceil(self.power / 2)) - 2, 0)  # order k needs a power above 2(k + 1)

    def __repr__(self) -> str:
        return printable("1 + ‖x‖²" if self.power == 2 else f"(1 + ‖x‖²)^{self.power / 2:g}")


@dataclass(frozen=True, repr=False)
class CoshWeight(Weight):
    """cosh(rate ‖u‖)."""

    rate: float

    def log_at(self, norms: Array) -> Array:
        return np.logaddexp(self.rate * norms, -self.rate * norms) - np.log(2)

    @property
    def highest_order(self) -> float:
        return np.inf  # it outgrows every polynomial

    def __repr__(self) -> str:
        return printable(f"cosh({self.rate:g} ‖x‖)")

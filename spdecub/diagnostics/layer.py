"""The spaces H_ℓ in which the paper's theorems are stated."""

from typing import Any

from spdecub import _checks
from spdecub.diagnostics.expansion import local_expansion
from spdecub.diagnostics.growth import growth
from spdecub.diagnostics.norms import MAX_LEVEL, GraphNorm
from spdecub.diagnostics.regularity import regularity
from spdecub.diagnostics.stability import stability
from spdecub.diagnostics.weighted import weighted_error
from spdecub.diagnostics.weights import CoshWeight, PolynomialWeight, Weight
from spdecub.equation.statement import Equation
from spdecub.expectation.request import check_equation


class Layer:
    """H_ℓ = dom(A^ℓ), with the graph norm ‖u‖²_ℓ = Σ_{i≤ℓ} ‖Aⁱu‖² of the equation's generator.

    ‖·‖ is the L² norm, the Euclidean norm for an `SDE`, and the space's own for forward curves.

    Args:
        equation: An `SPDE` or `SDE`.
        level: ℓ, from 0 to 8.

    Attributes:
        norm: The observable ‖u‖_ℓ.
    """

    def __init__(self, equation: Equation, level: int) -> None:
        check_equation(equation)
        if _checks.count("level", level, minimum=0) > MAX_LEVEL:
            raise ValueError(
                f"level must be at most {MAX_LEVEL}, beyond which all is round-off, got {level}."
            )
        self.equation, self.level = equation, int(level)
        self.norm = GraphNorm(equation, self.level)

    def polynomial_weight(self, power: float) -> Weight:
        """The observable (1 + ‖u‖²_ℓ)^(power/2). Its `log` is an observable too."""
        return PolynomialWeight(self.norm, _checks.positive("power", power))

    def cosh_weight(self, rate: float) -> Weight:
        """The observable cosh(rate ‖u‖_ℓ). Overflow raises `BlowUpError`; its `log` is always finite."""
        return CoshWeight(self.norm, _checks.positive("rate", rate))

    stability = stability
    weighted_error = weighted_error
    local_expansion = local_expansion
    regularity = regularity
    growth = growth

    def __getstate__(self) -> dict[str, Any]:
        # Observables need the norm alone, and an equation on finite elements would not pickle.
        return {name: value for name, value in vars(self).items() if name != "equation"}

    def __repr__(self) -> str:
        return f"<Layer H_{self.level}>"

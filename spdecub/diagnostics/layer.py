"""The spaces H_ℓ in which the paper's theorems are stated."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

from spdecub import _checks
from spdecub._typing import Array
from spdecub.cubature import Formula
from spdecub.diagnostics.expansion import LocalExpansion, measure_expansion
from spdecub.diagnostics.growth import Growth, measure_growth
from spdecub.diagnostics.norms import MAX_LEVEL, GraphNorm
from spdecub.diagnostics.regularity import Regularity, measure_regularity
from spdecub.diagnostics.resolutions import Spaces, posed_on
from spdecub.diagnostics.runs import Runs, checked_lengths
from spdecub.diagnostics.stability import Stability, measure_stability
from spdecub.diagnostics.states import Exact, Family
from spdecub.diagnostics.weighted import WeightedError, measure_weighted_error
from spdecub.diagnostics.weights import CoshWeight, PolynomialWeight, Weight
from spdecub.engine.time_grid import Steps
from spdecub.equation.statement import Equation
from spdecub.errors import AccuracyWarning
from spdecub.expectation.request import check_equation
from spdecub.observables.observer import Observables

_STABILITY_STEPS = tuple(4.0**-k for k in range(2, 7))
_EXPANSION_STEPS = tuple(2.0**-k for k in range(4, 9))


class Layer:
    """H_ℓ = dom(A^ℓ), with the graph norm ‖u‖²_ℓ = Σ_{i≤ℓ} ‖Aⁱu‖² of the equation's generator.

    ‖·‖ is the L² norm, the Euclidean norm for an `SDE`, and the space's own for forward curves. At any level,
    an eigenfunction with eigenvalue λ counts with the factor (|λ|^(2ℓ+2) − 1) / (λ² − 1) in the square.

    Args:
        equation: An `SPDE` or `SDE`.
        level: ℓ, from 0 to 8. It may be fractional if the generator is self-adjoint.

    Attributes:
        norm: The observable ‖u‖_ℓ.
    """

    def __init__(self, equation: Equation, level: float) -> None:
        check_equation(equation)
        if equation.dynamics.shown:
            raise ValueError("a Layer takes real equations; write a complex one as a real system.")
        if equation.dynamics.random:
            raise ValueError(
                "a Layer studies cubature steps from fixed states; put numbers for the random data."
            )
        if _checks.finite("level", level) < 0:
            raise ValueError(f"level must be at least 0, got {level}.")
        if level > MAX_LEVEL:
            raise ValueError(
                f"level must be at most {MAX_LEVEL}, beyond which all is round-off, got {level}."
            )
        self.equation = equation
        self.level = float(level) if level % 1 else int(level)
        self.norm = GraphNorm(equation, self.level)

    def polynomial_weight(self, power: float) -> Weight:
        """The observable (1 + ‖u‖²_ℓ)^(power/2). Its `log` is an observable too."""
        return PolynomialWeight(self.norm, _checks.positive("power", power))

    def cosh_weight(self, rate: float) -> Weight:
        """The observable cosh(rate ‖u‖_ℓ). Overflow raises `BlowUpError`; its `log` is always finite."""
        return CoshWeight(self.norm, _checks.positive("rate", rate))

    # The diagnostics were released with `layer` as the name of their first parameter.

    def stability(
        layer,
        weight: Weight,
        *,
        step_lengths: Sequence[float] = _STABILITY_STEPS,
        states: Sequence[object] | None = None,
        scales: Sequence[float] | None = None,
        spaces: Spaces | None = None,
        formula: Formula | None = None,
    ) -> Stability:
        """The constant C in Q_Δt ψ ≤ exp(C Δt) ψ, from one step along every path of the formula.

        Args:
            weight: ψ, one of this layer's weights.
            step_lengths: Decreasing values of Δt. By default 1/16, 1/64, ..., 1/4096.
            states: Initial states, each as for `initial=`. By default the equation's own.
            scales: Each of these multiplies each state. By default 0.1, 1, 10 and 100; with `states`, 1.
            spaces: From coarse to fine, or a `MeshHierarchy`, to see if C depends on the resolution. By
                default the equation's own.
            formula: By default the smallest of degree 5.
        """
        weight, lengths = layer._own(weight), checked_lengths(step_lengths)
        equations = [layer.equation] if spaces is None else posed_on(layer.equation, spaces, 1)
        families = [Family.of(equation, layer.norm, states, scales) for equation in equations]
        return measure_stability(families, weight, lengths, formula)

    def weighted_error(
        layer,
        weight: Weight,
        observable: Observables,
        time: float,
        *,
        steps: Sequence[Steps],
        states: Sequence[object] | None = None,
        scales: Sequence[float] | None = None,
        reference: Exact | None = None,
        **options: Any,
    ) -> WeightedError:
        """The largest |P_T f(x) − Qⁿ f(x)| / ψ(x) over a family of initial states x, and its order in n.

        Args:
            weight: ψ, one of this layer's weights.
            observable: f, which may be unbounded.
            time: T.
            steps: Increasing step counts n.
            states: Initial states, each as for `initial=`. By default the equation's own.
            scales: Each of these multiplies each state. By default 0.1, 1, 10 and 100; with `states`, 1.
            reference: `lambda t, u: ...`, the exact P_t f(u). Without it, each run is compared with the next.
            **options: As for `convergence_in_time`.
        """
        weight, runs = layer._own(weight), Runs(observable, options)
        family = Family.of(layer.equation, layer.norm, states, scales)
        return measure_weighted_error(family, weight, runs, time, steps, reference)

    def local_expansion(
        layer,
        weight: Weight,
        observable: Observables,
        *,
        step_lengths: Sequence[float] = _EXPANSION_STEPS,
        states: Sequence[object] | None = None,
        scales: Sequence[float] | None = None,
        reference: Exact | None = None,
        formula: Formula | None = None,
    ) -> LocalExpansion:
        """The error of one step, of order k + 1 for degree 2k + 1, and (Q_Δt f − f)/Δt beside the generator.

        Args:
            weight: ψ, one of this layer's weights.
            observable: f, a smooth function of the state that returns one number.
            step_lengths: Decreasing values of Δt. By default 1/16, 1/32, ..., 1/256.
            states: Initial states, each as for `initial=`. By default the equation's own.
            scales: Each of these multiplies each state. By default 1.
            reference: `lambda t, u: ...`, the exact P_t f(u). Without it, a step is compared with two
                halves.
            formula: By default the smallest of degree 5.
        """
        weight, runs, lengths = layer._own(weight), Runs(observable, {}), checked_lengths(step_lengths)
        if states is None and scales is None:
            states = [layer.equation.initial]
        family = Family.of(layer.equation, layer.norm, states, scales)
        return measure_expansion(family, weight, runs, lengths, reference, formula)

    def regularity(
        layer,
        weight: Weight,
        *,
        spaces: Spaces | None = None,
        formula: Formula | None = None,
    ) -> Regularity:
        """Whether the initial state and the vector fields stay bounded in the layer as the space is refined.

        The theorem gives order k in H_ℓ if they do, ℓ ≥ k + 1, and the weight's power is above 2(k + 1).

        Args:
            weight: One of this layer's weights.
            spaces: From coarse to fine, or a `MeshHierarchy`. By default, rescaled copies of a spectral or
                forward-curve space.
            formula: Whose order is hoped for. By default that of degree 5.

        Warns:
            AccuracyWarning: If a norm keeps growing.
        """
        report = measure_regularity(layer.equation, layer._own(weight), spaces, formula)
        if report.unbounded:
            warnings.warn(" ".join(report.notes[:-1]), AccuracyWarning, stacklevel=2)
        return report

    def growth(layer, weight: Weight, time: float | Sequence[float] | Array, **options: Any) -> Growth:
        """E ψ(X_t) over time, and the rate C in E ψ(X_t) ≤ exp(C t) ψ(x).

        Args:
            weight: ψ, one of this layer's weights.
            time: Increasing times, or the last of eight equally spaced ones.
            **options: As for `expect`. By default `rtol=1e-2`.
        """
        return measure_growth(layer.equation, layer._own(weight), time, options)

    def _own(self, weight: Weight) -> Weight:
        if not isinstance(weight, Weight):
            raise TypeError(f"expected a weight such as layer.polynomial_weight(4) first, got {weight!r}.")
        if weight.norm is not self.norm:
            raise ValueError(
                f"the weight was made by another layer, of level {weight.norm.level}. A diagnostic takes one "
                "layer and one of its own weights."
            )
        return weight

    def __getstate__(self) -> dict[str, object]:
        # Observables need the norm alone, and an equation on finite elements would not pickle.
        return {name: value for name, value in vars(self).items() if name != "equation"}

    def __repr__(self) -> str:
        return f"<Layer H_{self.level:g}>"

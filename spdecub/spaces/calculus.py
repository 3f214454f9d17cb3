"""The divergence and the Laplacian of fields: point by point where the space allows it, and else weakly."""

from collections.abc import Iterable, Mapping

from spdecub.spaces.field import Field, FieldLike, SampledField, System, spread
from spdecub.spaces.grid import differentiated_rough
from spdecub.spaces.recorded_field import shown, weak_divergence
from spdecub.spaces.writing import as_field


def divergence(*components: FieldLike) -> Field:
    """The divergence Σ ∂ᵢfᵢ of a flux.

    Args:
        components: One for each axis of the space. At least one is a field; others may be arrays like `u.x`
            or numbers.

    Returns:
        A field, which can be differentiated further.

    Examples:
        >>> box = sc.Fourier((8, 8), length=2 * np.pi)
        >>> still = sc.SPDE(box, calculus="ito", initial=lambda x, y: np.sin(x + y))
        >>> source = sc.expect(still, lambda u: sc.divergence(u, 2 * u).at((0, 0)), time=1.0, steps=1)
        >>> print(f"{source.value:.4f}")
        3.0000
    """
    grid = next((each.grid for each in components if isinstance(each, Field)), None)
    if grid is None or any(isinstance(each, System) for each in components):
        came = ", ".join(type(each).__name__ for each in components) or "nothing"
        raise TypeError(
            f"expected one field per axis, as in sc.divergence(fx, fy) or sc.divergence(*w), got {came}."
        )
    if len(components) != len(grid.coordinates):
        raise ValueError(
            f"expected one component for each of the space's {len(grid.coordinates)} axes, got "
            f"{len(components)}; 0 may be one."
        )
    return divergence_of({axis: as_field(grid, each) for axis, each in enumerate(components)}).copy()


def divergence_of(flux: Mapping[int, Field]) -> Field:
    """The sum of each field's derivative along its axis."""
    grid = next(iter(flux.values())).grid
    if not grid.has_all_derivatives:
        return shown(weak_divergence(grid, tuple(flux), *(spread(grid, each) for each in flux.values())))
    first, *others = (_derivative(field, axis, order=1) for axis, field in flux.items())
    return sum(others, first)


def laplacian_of(field: Field, axes: Iterable[int]) -> Field:
    """The sum of the second derivatives along these axes."""
    if not field.grid.has_all_derivatives:
        return divergence_of({axis: field.diff(axis) for axis in axes})
    first, *others = (_derivative(field, axis, order=2) for axis in axes)
    return sum(others, first)


class RoughField(SampledField):
    """A derivative of samples to which the chain rule did not apply."""

    def _is_smooth(self) -> bool:
        return False


def _derivative(field: Field, axis: int, order: int) -> Field:
    if field._is_smooth():
        return field.diff(axis) if order == 1 else field.diff(axis).diff(axis)
    # The chain rule would miss the Dirac mass in Δ max(u, 0). Differentiating the samples keeps it.
    return RoughField(field.grid, differentiated_rough(field.grid, spread(field.grid, field), axis, order))

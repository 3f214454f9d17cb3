"""An equation in Stratonovich form, on plain arrays: all that a worker needs."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from typing import Any, Protocol

import numpy as np

from spdecub._typing import Array
from spdecub.equation.vector_field import BoundField
from spdecub.spaces.base import Semigroup
from spdecub.spaces.layout import Layout

# DV·V is a central difference along V itself, over this share of a step's Brownian increment. That suits a
# state and a time of any size and unit, and balances truncation against round-off at about 1e-10.
_ITO_STEP = 2.0**-15


class Transition(Protocol):
    """A whole time step of weak order 2, for an autonomous equation whose domain the paths would leave."""

    def __call__(self, h: float, state: Array, normals: Array, gaussian: bool) -> Array:
        """The states after a step with Brownian increments √h · `normals`, shape (batch, d).

        Unless they are `gaussian`, they are the end points of a formula's paths.
        """


class Dynamics:
    """dX = (A X + V_0) dt + Σ V_j ∘ dB^j on states of shape (batch, width).

    With `ito`, the drift given is Itô's, and −½ Σ DV_j·V_j is added to it.
    """

    transition: Transition | None = None
    """If a model sets it, it takes the place of following the paths."""

    def __init__(
        self,
        layout: Layout,
        semigroup: Semigroup,
        drift: Any,
        noise: Sequence[Any],
        ito: bool,
        initial: Array,
    ) -> None:
        self.layout, self.semigroup, self.initial = layout, semigroup, initial
        self.drift = None if drift is None else BoundField("drift", drift, layout, initial)
        self.noise = [BoundField(f"noise[{j}]", field, layout, initial) for j, field in enumerate(noise)]
        self._ito = ito
        if self.drift and self.drift.flow and (ito or not semigroup.is_zero):
            raise ValueError(
                "an exact flow of the drift needs calculus='stratonovich' and no generator, since it must be "
                "the flow of the whole Stratonovich drift. Pass the plain function as the drift instead."
            )
        self.refresh()

    def refresh(self) -> None:
        """Look at the noise fields again: a parameter that they read may have changed since the last run."""
        for field in self.noise:
            field.refresh()
        corrected, slope, offset = [], np.zeros(()), np.zeros(())
        for field in self.noise if self._ito else ():
            structure = field.structure(0.0)
            if field.takes_euler_steps:
                continue
            if not (field.is_autonomous and structure.is_affine):
                corrected.append(field)
            elif structure.slope is not None:  # a u + b has the correction −½ a (a u + b)
                slope = slope - 0.5 * structure.slope**2
                if structure.offset is not None:
                    offset = offset - 0.5 * structure.slope * structure.offset
        self._corrected, self._affine_correction = corrected, (slope, offset) if slope.ndim else None

    @property
    def dimension(self) -> int:
        """The number of Brownian motions."""
        return len(self.noise)

    @property
    def fields(self) -> list[BoundField]:
        return [self.drift, *self.noise] if self.drift else self.noise

    @property
    def nonlinear_ito_noise(self) -> list[BoundField]:
        """The noise fields whose Itô correction is a difference quotient."""
        return [field for field in self._corrected if not field.structure(0.0).is_affine]

    def with_euler_noise(self) -> "Dynamics":
        """A copy in which those fields take Euler steps, u + V(u) ΔB: of order 1, but with no correction."""
        other, nonlinear = copy.copy(self), self.nonlinear_ito_noise
        other.noise = [field.by_euler_steps() if field in nonlinear else field for field in self.noise]
        other.refresh()
        return other

    @property
    def has_drift(self) -> bool:
        """Whether anything but the generator acts while the noise stands still."""
        extras = (self.drift, self._affine_correction, self.semigroup.forcing)
        return bool(self._corrected) or any(extra is not None for extra in extras)

    def velocity(self, time: float, state: Array, speeds: Array | None = None, h: float = 1 / 16) -> Array:
        """V_0 + Σ speeds[:, j] V_j, without the generator, on steps of about h; shape (batch or 1, width)."""
        view = self.layout.view(time, state)
        terms = [self.drift(time, view)] if self.drift else []
        if self._affine_correction is not None:
            slope, offset = self._affine_correction
            terms.append(slope * self.layout.sample(view) + offset)
        terms += [self._ito_correction(field, time, state, view, h) for field in self._corrected]
        if speeds is not None:
            terms.append(self._noise_values(time, view, speeds))
        rate = self.layout.project(reduce(np.add, terms)) if terms else np.zeros((1, self.layout.width))
        return rate if self.semigroup.forcing is None else rate + self.semigroup.forcing

    def noise_velocity(self, time: float, state: Array, speeds: Array) -> Array:
        """Σ speeds[:, j] V_j, shape (batch, width)."""
        return self.layout.project(self._noise_values(time, self.layout.view(time, state), speeds))

    def _noise_values(self, time: float, view: Any, speeds: Array) -> Array:
        moving = np.flatnonzero(speeds.any(axis=0)) if speeds.any() else [0]
        terms = (self.per_state(speeds[:, j]) * self.noise[j](time, view) for j in moving)
        return reduce(np.add, terms)

    def per_state(self, numbers: Array) -> Array:
        """One number per state, shaped to multiply values."""
        return numbers.reshape((-1,) + (1,) * len(self.layout.shape))

    @contextmanager
    def watched(self) -> Iterator[None]:
        """Make each vector field raise as soon as it is not finite."""
        for field in self.fields:
            field.watched = True
        try:
            yield
        finally:
            for field in self.fields:
                field.watched = False

    def _ito_correction(self, field: BoundField, time: float, state: Array, view: Any, h: float) -> Array:
        layout, here, size = self.layout, field(time, view), _ITO_STEP * np.sqrt(h)
        if here.shape[1] < len(state):
            return np.zeros_like(here)  # additive
        structure = field.structure(time)
        if structure.slope is not None:
            return -0.5 * structure.slope * here
        if structure.pointwise:
            centre, step = layout.sample(view), size * here
            views = layout.view_values(centre + step), layout.view_values(centre - step)
        else:
            step = size * layout.project(here)
            views = layout.view(time, state + step), layout.view(time, state - step)
        ahead, behind = (layout.sample(field.function(time, shifted)) for shifted in views)
        forward, backward = ahead - here, here - behind
        difference = forward + backward
        if not np.abs(forward - backward).max() <= 1e-4 * np.abs(difference).max():
            # Next to a jump, or to the edge of the field's domain, only the gentler side tells the slope.
            gentler = np.where((np.abs(backward) < np.abs(forward)) | np.isnan(forward), backward, forward)
            difference = np.where(
                np.abs(forward - backward) <= 0.5 * np.abs(difference), difference, 2 * gentler
            )
        return field.checked(time, difference * (-0.25 / size))

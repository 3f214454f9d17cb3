"""Recognising the SDEs with additive noise that have better steps than others."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spdecub._typing import Array
from spdecub.equation.dynamics import Dynamics
from spdecub.equation.record import TIME_LEAF, state_leaf
from spdecub.equation.vector_field import BoundField
from spdecub.expressions.graph import Node
from spdecub.expressions.passes import linear_parts
from spdecub.spaces.linalg.dense import MatrixSemigroup


def with_generator(dynamics: Dynamics) -> Dynamics | None:
    """dy = (A y + b) dt + G dB with A as its generator; None for any other equation."""
    if (found := _parts(dynamics)) is None or any(found[2]):
        return None
    (drift, slopes, _), layout, zeros = found, dynamics.layout, np.zeros((1, dynamics.layout.width))
    constant = BoundField(drift.name, drift(0.0, layout.view(0.0, zeros)), layout, drift.probes)
    return replace(dynamics, semigroup=MatrixSemigroup(slopes.T), drift=constant)


class SecondOrder(NamedTuple):
    """Langevin's dx = M v dt, dv = (F(t, x) + Γ v) dt + G dB, as matrices that act on whole states."""

    is_position: Array
    motion: Array
    """M."""
    friction: Array
    """Γ."""
    shapes: Array
    """G, with one row per Brownian motion."""


def second_order(dynamics: Dynamics) -> SecondOrder | None:
    """None unless the equation has that form."""
    if (found := _parts(dynamics)) is None:
        return None
    drift, slopes, others = found
    shapes = np.hstack([term.amplitude.structure(0.0).offset for term in dynamics.noise.terms]).T  # type: ignore[misc]
    is_plain = ~shapes.any(axis=0) & np.array([not each for each in others])
    is_position = is_plain & slopes.any(axis=1) & ~slopes[:, is_plain].any(axis=1)
    positions = [state_leaf(index) for index in np.flatnonzero(is_position).tolist()]
    if not positions or not set().union(*others) <= {TIME_LEAF, *positions}:
        return None
    if drift(0.0, dynamics.layout.view(0.0, dynamics.initial * is_position))[is_position].any():
        return None
    slopes *= ~is_position
    return SecondOrder(is_position, slopes * is_position[:, None], slopes * ~is_position[:, None], shapes)


def _parts(dynamics: Dynamics) -> tuple[BoundField, Array, list[frozenset[Node]]] | None:
    """The drift, its linear part as a matrix, and for each component the leaves that the rest reads."""
    drift, terms = dynamics.drift, dynamics.noise.terms
    is_additive = bool(terms) and all(term.is_affine and term.is_additive for term in terms)
    if dynamics.layout.space or dynamics.transition or drift is None or not is_additive:
        return None
    record = None if drift.flow else drift.record_by_components
    if record is None:
        return None
    parts = linear_parts(record.outputs, [state_leaf(index) for index in range(dynamics.layout.width)])
    slopes = np.array([part.slopes for part in parts])
    if not np.isfinite(slopes).all():
        return None
    return drift, slopes, [part.others for part in parts]

"""Finding out, from a vector field's record, whether its flow has a short cut."""

from dataclasses import dataclass

from spdecub._typing import Array
from spdecub.equation.record import TIME_LEAF, Record, sample_nodes
from spdecub.expressions import passes
from spdecub.expressions.graph import RANDOM, STATE, evaluate
from spdecub.spaces.layout import Layout


@dataclass(frozen=True)
class Structure:
    """What is known of a vector field V at one time."""

    pointwise: bool
    """V(u)(x) depends on u(x) alone, so its flow needs no transform."""
    slope: Array | None = None
    offset: Array | None = None
    """If either is given, V(u) = slope · u + offset, component by component. Both are values."""

    @property
    def is_affine(self) -> bool:
        return self.slope is not None or self.offset is not None


def is_pointwise(layout: Layout, record: Record | None) -> bool:
    """An SDE has one point. Random data belong to whole paths, so no flow on the grid may take them along."""
    if layout.space is None:
        return True
    if record is None or record.reads(RANDOM):
        return False
    return passes.is_pointwise(record.outputs, sample_nodes(layout.components))


def is_additive(record: Record | None) -> bool:
    """Whether all paths have the same values."""
    return record is not None and not record.reads(STATE) and not record.reads(RANDOM)


def analyse(layout: Layout, record: Record | None, time: float) -> Structure:
    """The structure of a field with this record, or with none."""
    if record is None:
        return Structure(is_pointwise(layout, record))
    if is_additive(record):
        (returned,) = evaluate([record.result], {TIME_LEAF: time})
        return Structure(pointwise=True, offset=layout.sample(returned))
    if layout.space is None or not is_pointwise(layout, record):
        return Structure(pointwise=layout.space is None)

    slopes, offsets = [], []
    for output, variable in zip(record.outputs, sample_nodes(layout.components), strict=True):
        parts = passes.affine_parts(output, variable, {TIME_LEAF: time})
        if parts is None:
            return Structure(pointwise=True)
        slopes.append(parts[0])
        offsets.append(parts[1])
    slope, offset = layout.sample(layout.bundled(slopes)), layout.sample(layout.bundled(offsets))
    return Structure(pointwise=True, slope=slope, offset=offset if offset.any() else None)

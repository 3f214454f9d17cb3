"""Make the meshes in this folder with Gmsh (`pip install gmsh`).

Usage: python meshes/make_meshes.py
"""

from collections.abc import Callable
from pathlib import Path

import gmsh

Tagger = Callable[[float, float, float], int]
"""The tag of a piece of the boundary, from its centre of mass."""

shapes = gmsh.model.occ


def near(a: float, b: float) -> bool:
    return abs(a - b) < 1e-6


def disc() -> Tagger:
    """The unit disc. 1: the circle."""
    shapes.addDisk(0, 0, 0, 1, 1)
    return lambda x, y, z: 1


def l_shape() -> Tagger:
    """[−1, 1]² without the quadrant x > 0, y < 0. 1: the outer sides; 2: the two at the re-entrant corner."""
    shapes.cut([(2, shapes.addRectangle(-1, -1, 0, 2, 2))], [(2, shapes.addRectangle(0, -1, 0, 1, 1))])
    return lambda x, y, z: 1 if near(max(abs(x), abs(y)), 1) else 2


def plate_with_hole() -> Tagger:
    """[0, 2] × [0, 1], with a central hole of radius 1/4. 1: x = 0; 2: x = 2; 3: y = 0, 1; 4: the hole."""
    shapes.cut([(2, shapes.addRectangle(0, 0, 0, 2, 1))], [(2, shapes.addDisk(1, 0.5, 0, 0.25, 0.25))])
    return lambda x, y, z: 1 if near(x, 0) else 2 if near(x, 2) else 4 if near(y, 0.5) else 3


def drilled_block() -> Tagger:
    """That plate, 1/2 thick. 1: x = 0; 2: x = 2; 3: the other flat faces; 4: the bore."""
    bore = shapes.addCylinder(1, 0.5, 0, 0, 0, 0.5, 0.25)
    shapes.cut([(3, shapes.addBox(0, 0, 0, 2, 1, 0.5))], [(3, bore)])
    return lambda x, y, z: (
        1 if near(x, 0) else 2 if near(x, 2) else 4 if near(y, 0.5) and near(z, 0.25) else 3
    )


def write(draw: Callable[[], Tagger], size: float) -> None:
    """Mesh a shape with cells of about this size, and tag its boundary."""
    gmsh.clear()
    tagger = draw()
    shapes.synchronize()
    dimension = gmsh.model.getDimension()
    groups: dict[int, list[int]] = {}
    for _, piece in gmsh.model.getEntities(dimension - 1):
        groups.setdefault(tagger(*shapes.getCenterOfMass(dimension - 1, piece)), []).append(piece)
    for tag, pieces in sorted(groups.items()):
        gmsh.model.addPhysicalGroup(dimension - 1, pieces, tag)
    gmsh.model.addPhysicalGroup(dimension, [body for _, body in gmsh.model.getEntities(dimension)], 1)
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.model.mesh.generate(dimension)
    gmsh.write(str(Path(__file__).with_name(f"{draw.__name__}.msh")))


if __name__ == "__main__":
    gmsh.initialize()
    gmsh.option.setNumber("General.Verbosity", 2)
    gmsh.option.setNumber("Mesh.MshFileVersion", 4.1)
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", 16)
    for shape, cell_size in ((disc, 0.125), (l_shape, 0.125), (plate_with_hole, 0.1), (drilled_block, 0.2)):
        write(shape, cell_size)
    gmsh.finalize()

"""The formulas that are available, by degree and dimension."""

from spdecub.cubature import families
from spdecub.cubature.limits import fits, positive_integer
from spdecub.cubature.paths import Formula


def formula(degree: int, dimension: int) -> Formula:
    """The available formula of this degree with the fewest paths, for `dimension` Brownian motions."""
    degree, dimension = positive_integer("degree", degree), positive_integer("dimension", dimension)
    if degree == 5 and dimension > 1:
        paths = families.splitting_count(5, dimension)
        if paths < families.two_segment_count(dimension) and fits(paths, 1 + dimension, dimension):
            return families.splitting(5, dimension)
    return lyons_victoir(dimension, degree)


def lyons_victoir(dimension: int, degree: int = 5) -> Formula:
    """A formula on which time runs uniformly: all segments of all paths have the same duration."""
    degree, dimension = positive_integer("degree", degree), positive_integer("dimension", dimension)
    if degree == 3:
        return families.straight_lines(dimension)
    if degree == 5 and dimension == 2:
        larger = families.two_segments(3)
        return Formula(larger.weights, larger.increments[:, :, :3], 5)
    if degree == 5:
        return families.three_paths() if dimension == 1 else families.two_segments(dimension)
    raise ValueError(f"no formula of degree {degree}; available: degrees 3 and 5")


def ninomiya_victoir(dimension: int, degree: int = 5) -> Formula:
    """A splitting formula: each of the 1 + d segments moves time alone or one noise alone."""
    degree, dimension = positive_integer("degree", degree), positive_integer("dimension", dimension)
    if degree not in (3, 5):
        raise ValueError(f"Ninomiya–Victoir formulas have degree 3 or 5, got {degree}")
    return families.splitting(degree, dimension)

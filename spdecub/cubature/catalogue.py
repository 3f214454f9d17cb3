"""The formulas that are available, by degree and dimension."""

from itertools import groupby

from spdecub import _checks
from spdecub.cubature import families, tables
from spdecub.cubature.limits import fits
from spdecub.cubature.paths import Formula


def formula(degree: int, dimension: int) -> Formula:
    """The available formula of this degree with the fewest paths, for `dimension` Brownian motions.

    Degrees 3 and 5 exist for any dimension, degree 7 for dimensions 1 to 6, degree 9 for dimensions 1 and 2,
    and the odd degrees up to 19 for dimension 1. Of two formulas with equally many paths, the one with fewer
    segments is chosen.

    The degree comes first here, and the dimension in `lyons_victoir` and `ninomiya_victoir`; use keywords.

    Args:
        degree: The degree m, which gives weak order (m − 1)/2.
        dimension: The number d of Brownian motions.

    Returns:
        A symmetric formula, from `lyons_victoir` or `ninomiya_victoir`.

    Raises:
        ValueError: If there is none. The message lists those that exist.

    Examples:
        >>> sc.cubature.formula(degree=7, dimension=2)
        Formula(degree=7, dimension=2, paths=28, segments=6)
    """
    degree, dimension = _checks.count("degree", degree), _checks.count("dimension", dimension)
    if degree == 5 and dimension > 1 and (degree, dimension) not in tables.stored():
        paths = families.splitting_count(5, dimension)
        if paths < families.two_segment_count(dimension) and fits(paths, 1 + dimension, dimension):
            return families.splitting(5, dimension)
    return lyons_victoir(dimension, degree)


def lyons_victoir(dimension: int, degree: int = 5) -> Formula:
    """A symmetric formula on which time runs uniformly: all segments of all paths have the same duration.

    Such formulas were introduced by T. Lyons and N. Victoir, Proc. R. Soc. Lond. A 460 (2004).

    Args:
        dimension: The number d of Brownian motions.
        degree: 3 or 5 for any d, 7 for d ≤ 6, 9 for d ≤ 2, and 11, 13, ..., 19 for d = 1.

    Returns:
        The formula. That of degree 3 has 2d straight lines.

    Examples:
        >>> sc.cubature.lyons_victoir(dimension=3, degree=5)
        Formula(degree=5, dimension=3, paths=20, segments=3)
    """
    degree, dimension = _checks.count("degree", degree), _checks.count("dimension", dimension)
    if (degree, dimension) in tables.stored():
        return tables.read(degree, dimension)
    if degree == 3:
        return families.straight_lines(dimension)
    if degree == 5:
        return families.three_paths() if dimension == 1 else families.two_segments(dimension)
    raise ValueError(
        f"there is no formula of degree {degree} in dimension {dimension}. Available: {_available()}. "
        "Others can be searched for with spdecub.cubature.construct"
    )


def ninomiya_victoir(dimension: int, degree: int = 5) -> Formula:
    """A symmetric splitting formula: each of its 1 + d segments moves time alone or one noise alone.

    The first half of the paths moves time by 1 and then the noises 1, ..., d to the points of a Gaussian
    rule, and the second half does so in reverse order. Degree 3 needs the first half only. For d ≤ 2 the
    rule of degree 5 is the Gauss–Hermite product, which gives 18 paths for d = 2; beyond, its size is O(d²).

    The splitting is that of S. Ninomiya and N. Victoir, Appl. Math. Finance 15 (2008).

    Args:
        dimension: The number d of Brownian motions.
        degree: 3 or 5.

    Returns:
        The formula. Along its paths, the solver uses the exact flows of fields that have them.

    Examples:
        >>> sc.cubature.ninomiya_victoir(dimension=2)
        Formula(degree=5, dimension=2, paths=18, segments=3)
    """
    degree, dimension = _checks.count("degree", degree), _checks.count("dimension", dimension)
    if degree not in (3, 5):
        raise ValueError(
            f"Ninomiya–Victoir formulas have degree 3 or 5, got {degree}. "
            f"Available from spdecub.cubature.formula: {_available()}"
        )
    return families.splitting(degree, dimension)


def _available() -> str:
    higher = (
        f"degree {degree} in dimension {', '.join(str(dimension) for _, dimension in entries)}"
        for degree, entries in groupby(tables.stored(), key=lambda entry: entry[0])
        if degree > 5
    )
    return "; ".join(["degrees 3 and 5 in any dimension", *higher])

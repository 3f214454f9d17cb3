import numpy as np
import pytest
from scipy import stats

from spdecub.sampling import sobol
from spdecub.sampling.importance import turn
from spdecub.sampling.increments import normals
from spdecub.sampling.quantiles import quantiles, quick_quantiles
from spdecub.sampling.sobol import Points


def points(quasi, replicates=range(1), indices=range(256), dimensions=3, size=256):
    return np.hstack(
        [block for block, _ in Points(7, 0, quasi).blocks(replicates, indices, dimensions, size)]
    )


@pytest.mark.parametrize("quasi", [True, False])
def test_a_coordinate_depends_on_its_indices_alone(quasi):
    whole = points(quasi, range(4), dimensions=1030)
    assert np.array_equal(points(quasi, range(2, 4), range(37, 200), 5, size=16), whole[2:, 37:200, :5])


def test_scrambling_keeps_the_net():
    x, y, _ = points(True)[0].T
    for bits in range(9):
        boxes = np.floor(x * 2**bits) * 2 ** (8 - bits) + np.floor(y * 2 ** (8 - bits))
        assert len(set(boxes)) == 256


@pytest.mark.parametrize("quasi", [True, False])
def test_each_point_is_uniform_and_its_coordinates_independent(quasi):
    x, y = points(quasi, range(4000), range(5, 6), 2)[:, 0].T
    assert stats.chisquare(np.histogram2d(x, y, bins=8, range=[(0, 1)] * 2)[0].ravel()).pvalue > 1e-3


def test_scrambled_points_reach_owens_rate_on_a_smooth_integrand():
    def error(count):
        sample = points(True, range(64), range(count), 1, count)
        return np.sqrt(np.mean((np.exp(sample).mean(axis=1) - (np.e - 1)) ** 2))

    assert np.log(error(16) / error(4096)) / np.log(256) == pytest.approx(1.5, abs=0.15)


@pytest.mark.parametrize("start", [0, 37, 2**12 - 3])
def test_the_net_is_scipys(start):
    expected = stats.qmc.Sobol(70, scramble=False).random(2**13)[start : start + 50]
    net = sobol._reverse(sobol._reversed_net(np.arange(start, start + 50, dtype=np.uint64), 70))
    assert np.array_equal(net / 2**32, expected)


@pytest.mark.parametrize(("blocks", "steps"), [(5, 5), (2, 5), (1, 3)])
def test_streamed_numbers_are_independent_standard_normal(blocks, steps):
    random, paths = np.random.default_rng(0), 100_000
    leading, seeds = (
        random.standard_normal((paths, blocks, 2)),
        random.integers(2**64, size=paths, dtype="u8"),
    )
    drawn = np.hstack(list(normals(leading, seeds, np.array([0, 1, 7]), steps)))
    assert drawn.T @ drawn / paths == pytest.approx(np.eye(3 * steps), abs=0.02)
    assert np.corrcoef(drawn.T**2) == pytest.approx(np.eye(3 * steps), abs=0.02)
    assert stats.kstest(drawn.ravel(), "norm").pvalue > 1e-3
    # A label drives the same way, whichever others there are.
    assert np.array_equal(
        np.hstack(list(normals(leading, seeds, np.array([0, 1, 5, 7]), steps)))[:, 3::4], drawn[:, 2::3]
    )


def test_tabulated_quantiles_are_the_normal_laws():
    uniforms = (np.arange(10**5) + 0.5) / 10**5
    errors = quantiles(uniforms, exact=False) - stats.norm.ppf(uniforms)
    assert np.abs(errors).max() < 1e-7 and abs(errors @ stats.norm.ppf(uniforms)) / 10**5 < 1e-10


def quick_points(replicates=range(1), indices=range(256), dimensions=3, size=256):
    blocks = Points(7, 0, True).quick_blocks(replicates, indices, dimensions, size)
    return stats.norm.cdf(np.hstack([block for block, _ in blocks]).astype(float))


def test_quick_points_are_a_scrambled_net_too():
    whole = quick_points(range(4), dimensions=130)
    assert np.array_equal(quick_points(range(2, 4), range(37, 200), 5, size=16), whole[2:, 37:200, :5])
    x, y = whole[0, :, :2].T
    assert all(len(set(np.floor(x * 2**k) * 256 + np.floor(y * 2 ** (8 - k)))) == 256 for k in range(9))
    x, y = quick_points(range(4000), range(5, 6), 2)[:, 0].T
    assert stats.chisquare(np.histogram2d(x, y, bins=8, range=[(0, 1)] * 2)[0].ravel()).pvalue > 1e-3


def test_quick_quantiles_are_the_normal_laws_with_errors_that_have_no_mean():
    bits = np.arange(2**11, 2**32, 2**12, dtype=np.uint32)
    exact = stats.norm.ppf(bits / 2**32)
    errors = quick_quantiles(bits >> 20, (bits << 12) + 2**31) - exact
    assert np.abs(errors).max() < 2e-5 and abs(errors @ exact) / len(bits) < 1e-8


def test_turning_the_points_keeps_their_law_and_their_leading_coordinates():
    direction = np.zeros((8, 2))
    direction[0], direction[1, 0], direction[6, 1] = (0.9, 0.0), -0.4, 0.1
    turned = np.eye(16)
    turn(turned, (8, 2), direction)
    assert turned @ turned.T == pytest.approx(np.eye(16), abs=1e-14)
    assert turned[0] == pytest.approx(direction.ravel() / np.linalg.norm(direction))
    # The second motion's end value keeps its place, and no leading axis leaks to the late entry's coordinate.
    assert turned[1] == pytest.approx(np.eye(16)[1]) and not turned[9:, :8].any()

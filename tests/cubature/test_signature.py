from math import factorial

import numpy as np
import pytest

from spdecub.cubature.signature import brownian_signature, mean_signature, signature, word_count

PATH = np.array([[0.25, 0.7, -1.1], [0, -1.3, 0.4], [0.5, 0.2, 0.9], [0.25, 1.6, -0.5]])

# signax 0.2.1 in double precision, on the corners of PATH.
SIGNAX = {
    "2": -0.30000000000000004,
    "12": -1.0150000000000001,
    "21": 0.6550000000000001,
    "01": 1.2625000000000002,
    "10": -0.06250000000000007,
    "00": 0.5,
    "121": -1.1370000000000002,
    "102": 0.03458333333333334,
    "2211": -0.4370041666666668,
    "0120": -0.15893229166666667,
    "12021": -0.09569749999999998,
    "000": 0.16666666666666669,
    "2112212": 0.049597156964285724,
    "10012": 0.007179687500000007,
}


def words(degree, dimension):
    if degree <= 0:
        return [""] if degree == 0 else []
    noise = [word + str(j + 1) for word in words(degree - 1, dimension) for j in range(dimension)]
    return noise + [word + "0" for word in words(degree - 2, dimension)]


def by_word(series, dimension):
    return {
        word: value
        for degree, level in enumerate(series)
        for word, value in zip(words(degree, dimension), level.ravel(), strict=True)
    }


def test_signature_agrees_with_signax():
    ours = by_word(signature(PATH[None], 7), 2)
    assert {word: ours[word] for word in SIGNAX} == pytest.approx(SIGNAX, abs=1e-14)


@pytest.mark.parametrize(("degree", "dimension"), [(0, 1), (1, 2), (2, 1), (5, 3), (8, 1), (4, 12)])
def test_mean_signature_is_the_mean_of_the_signatures(degree, dimension):
    random = np.random.default_rng(0)
    weights, increments = random.dirichlet(np.ones(700)), random.normal(0, 0.5, (700, 2, 1 + dimension))
    mean = mean_signature(weights, increments, degree)
    for ours, level in zip(mean, signature(increments, degree), strict=True):
        np.testing.assert_allclose(ours, level @ weights, rtol=0, atol=1e-13)


def test_expected_signature_has_the_known_moments():
    expected = by_word(brownian_signature(8, 2), 2)
    for power, moment in enumerate([1, 0, 1, 0, 3, 0, 15, 0, 105]):
        assert factorial(power) * expected["2" * power] == pytest.approx(moment)
    assert 2 * expected["110"] == pytest.approx(1 / 2)  # E ∫ B² dt
    assert 24 * expected["11110"] == pytest.approx(1)  # E ∫ B⁴ dt
    assert expected["1122"] == expected["2211"] == pytest.approx(1 / 8)
    assert expected["000"] == pytest.approx(1 / 6)
    assert expected["101"] == expected["12"] == expected["1221"] == expected["1212"] == 0


def test_word_count():
    assert [word_count(n, 3) for n in range(7)] == [len(words(n, 3)) for n in range(7)]

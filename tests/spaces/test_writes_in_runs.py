"""Functions that write to the state, to `values` or to plain arrays give what NumPy's meaning gives."""

import functools

import numpy as np
import pytest

import spdecub as sc
from spdecub import hjm


def into_the_state(u):
    np.maximum(u, 0, out=u)
    return u


def by_a_mask(u):
    u[u < 0] = 0
    return u


def into_its_values(u):
    u.values[u.values < 0] = 0
    return u


def into_computed_values(u):
    values = (v := 2 * u).values
    values /= 2
    values[values < 0] = 0
    return v


def by_new_values(u):
    v = +u
    v.values = np.maximum(v.values, 0)
    return v


def into_a_buffer(u):
    np.maximum(u, 0, out=(buffer := np.empty(u.shape)))
    return buffer + 0 * u


def onto_an_array(u):
    total = u.x
    total += np.maximum(u, 0) - u.x
    return total


POSITIVE_PARTS = [
    *(into_the_state, by_a_mask, into_its_values, into_computed_values, by_new_values),
    *(into_a_buffer, onto_an_array),
    lambda u: np.maximum(u, 0, out=u),
    lambda u: np.maximum(u, 0, out=np.empty_like(u.x)),
    lambda u: np.maximum(u, 0, out=u.x),
    lambda u: np.maximum(u, 0, out=u.values),
]


def run(positive):
    equation = sc.SPDE(
        sc.Fourier(8),
        0.01 * sc.laplacian,
        drift=lambda t, u: -positive(u),
        noise=[lambda t, u: 0.3 * np.sin(u), lambda t, u: 0.1 * positive(u) ** 2],
        calculus="ito",
        initial=lambda x: np.sin(2 * np.pi * x),
    )
    integral = sc.path_integral(lambda t, u: positive(u).integral())
    observables = [lambda u: positive(u).integral(), lambda u: u.norm(), integral]
    result = sc.expect(equation, observables, 0.5, steps=2, method=sc.MonteCarlo(4), seed=0)
    return [estimate.value for estimate in result.values()]


@pytest.mark.filterwarnings("ignore::spdecub.ResolutionWarning")
@pytest.mark.parametrize("positive", POSITIVE_PARTS)
def test_a_write_is_seen_by_its_function_and_by_no_other(positive):
    assert run(positive) == pytest.approx(run(lambda u: np.maximum(u, 0)), rel=1e-3)


def test_systems():
    def value(clipped):
        equation = sc.SPDE(sc.Fourier(4), drift=lambda t, w: -clipped(w), calculus="ito", initial=(1.0, -1.0))
        return sc.expect(equation, lambda w: (w[0].at(0), w[1].at(0)), 1.0, steps=8).value

    def in_a_buffer(w):
        np.maximum(w, 0, out=(buffer := np.empty((2, *w[0].shape))))
        return 0 * w + tuple(buffer)

    for clipped in into_the_state, by_a_mask, in_a_buffer:
        assert value(clipped) == pytest.approx([1 / np.e, -1], rel=1e-5)


def test_volatilities_do_not_see_each_other_s_writes():
    def price(capped):
        model = hjm.Model(
            hjm.Curve.from_forward(lambda x: 0.04 + 0 * x),
            [lambda t, f: 0.2 * capped(f), lambda t, f: 0.2 * f],
        )
        contract = hjm.Payoff(1.0, lambda f: capped(f).at(1.0))
        return model.price(contract, steps=2, method=sc.MonteCarlo(4), size=6, seed=0).value

    assert price(lambda f: np.minimum(f, 0.01, out=f)) == pytest.approx(price(lambda f: np.minimum(f, 0.01)))


@pytest.mark.parametrize("text", ["np.maximum(u, 0, out=buffer)", "np.add(buffer, u, out=buffer)"])
def test_a_buffer_without_room_for_the_batch_gives_no_number(text):
    def positive(u):
        eval(text, {"np": np, "u": u, "buffer": (buffer := np.zeros_like(u.x))})
        return buffer + 0 * u

    with pytest.warns(sc.AccuracyWarning, match="np.zeros_like"), pytest.raises((sc.BlowUpError, ValueError)):
        run(positive)


@pytest.mark.parametrize(
    "total",
    [
        lambda w: np.where(w > 0, w, 0).sum(axis=0),
        lambda w: np.clip(w, 0, 9)[0, ...],
        lambda w: np.maximum(w[0], np.zeros_like(w[1], shape=w.x.shape)),
    ],
)
def test_what_numpy_makes_of_a_system_still_reads_as_an_array(total):
    equation = sc.SPDE(sc.Fourier(4), drift=lambda t, w: (-total(w), 0), calculus="ito", initial=(1.0, -1.0))
    assert sc.expect(equation, lambda w: w[0].at(0), 1.0, steps=8).value == pytest.approx(1 / np.e, rel=1e-5)


@pytest.mark.parametrize("space", [None, sc.Fourier(8)])
@pytest.mark.parametrize("options", [{"rtol": 3e-2}, {"steps": 4, "method": sc.MonteCarlo(64)}])
def test_functions_may_return_the_same_array_again(space, options):
    def run(array_of):
        def filled(formula):
            def field(t, u):
                array = array_of(np.shape(values := np.asarray(u)))
                array[...] = formula(values)
                return array

            return field

        terms = {"drift": filled(np.sin), "noise": [filled(np.cos)], "calculus": "ito", "initial": 0.5}
        equation = sc.SPDE(space, sc.laplacian, **terms) if space else sc.SDE(**terms)
        mean = (lambda u: (u**2).integral()) if space else (lambda y: y[0] ** 2)
        return sc.expect(equation, mean, 1.0, seed=0, workers=1, **options).value

    assert run(functools.cache(np.empty)) == run(np.empty)

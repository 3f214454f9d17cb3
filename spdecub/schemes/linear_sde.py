"""Exact steps for dy = (A y + b) dt + G dB, which are those of the mild form with A as the generator."""

from spdecub.equation.dynamics import Dynamics
from spdecub.equation.sde_forms import with_generator
from spdecub.observables.observer import Observer
from spdecub.schemes.base import Scheme
from spdecub.schemes.mild import MILD, Mild


def _applies(dynamics: Dynamics, observer: Observer, end: float) -> bool:
    looks_within_steps = bool(observer.integrands) or observer.order < float("inf")
    if looks_within_steps or not MILD.applies(dynamics, observer, end):
        return False
    return with_generator(dynamics) is not None


def _form(dynamics: Dynamics) -> Dynamics:
    return with_generator(dynamics) or dynamics


LINEAR_SDE = Scheme("exact steps of a linear SDE", _applies, Mild, _form)

"""Expectations of stochastic PDEs by cubature on Wiener space."""

from spdecub import cubature, models
from spdecub._version import __version__
from spdecub.equation.statement import SDE, SPDE
from spdecub.equation.vector_field import VectorField
from spdecub.errors import AccuracyWarning, BlowUpError, ResolutionWarning
from spdecub.expectation.expect import expect
from spdecub.expectation.moments import moments
from spdecub.expectation.result import Estimate, Result
from spdecub.expectation.simulate import Trajectories, simulate
from spdecub.integrators.exponential import ExponentialEuler, ExponentialRungeKutta
from spdecub.methods.branching import Branching
from spdecub.methods.observables import path_integral
from spdecub.methods.recombination import Recombination
from spdecub.methods.sampling import MonteCarlo, QuasiMonteCarlo
from spdecub.methods.time_grid import graded
from spdecub.methods.tree import Tree
from spdecub.spaces.field import Field
from spdecub.spaces.finite_element.space import FiniteElement, read_mesh
from spdecub.spaces.generators import derivative, identity, laplacian
from spdecub.spaces.spectral import Cosine, Fourier, Sine

__all__ = [
    "SDE",
    "SPDE",
    "AccuracyWarning",
    "BlowUpError",
    "Branching",
    "Cosine",
    "Estimate",
    "ExponentialEuler",
    "ExponentialRungeKutta",
    "Field",
    "FiniteElement",
    "Fourier",
    "MonteCarlo",
    "QuasiMonteCarlo",
    "Recombination",
    "ResolutionWarning",
    "Result",
    "Sine",
    "Trajectories",
    "Tree",
    "VectorField",
    "__version__",
    "cubature",
    "derivative",
    "expect",
    "graded",
    "identity",
    "laplacian",
    "models",
    "moments",
    "path_integral",
    "read_mesh",
    "simulate",
]

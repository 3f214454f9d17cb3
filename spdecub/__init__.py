"""Expectations of stochastic PDEs by cubature on Wiener space."""

from spdecub import cubature, models, plotting
from spdecub._version import __version__
from spdecub.diagnostics.comparison import work_precision
from spdecub.diagnostics.convergence import convergence_in_space, convergence_in_time
from spdecub.diagnostics.layer import Layer
from spdecub.diagnostics.study import Study
from spdecub.engine.time_grid import graded
from spdecub.equation.statement import SDE, SPDE
from spdecub.equation.vector_field import VectorField
from spdecub.errors import AccuracyWarning, BlowUpError, ResolutionWarning
from spdecub.expectation.expect import expect
from spdecub.expectation.moments import moments
from spdecub.expectation.result import Estimate, Result
from spdecub.expectation.sensitivities import sensitivities
from spdecub.expectation.simulate import Trajectories, simulate
from spdecub.expectation.stationary import stationary
from spdecub.integrators.exponential import ExponentialEuler, ExponentialRungeKutta
from spdecub.loading import load
from spdecub.methods.monte_carlo import MonteCarlo, QuasiMonteCarlo
from spdecub.methods.particles.branching import Branching
from spdecub.methods.particles.recombination import Recombination
from spdecub.methods.sparse_grid import SparseGrid
from spdecub.methods.tree import Tree
from spdecub.noise.karhunen_loeve import karhunen_loeve
from spdecub.noise.random_data import Random, RandomField
from spdecub.noise.wiener import QWiener, WhiteNoise
from spdecub.observables.dates import at_times
from spdecub.observables.passage import first_passage
from spdecub.observables.paths import path_integral
from spdecub.spaces.calculus import divergence
from spdecub.spaces.field import Field
from spdecub.spaces.finite_element.space import FiniteElement, read_mesh
from spdecub.spaces.generators import derivative, identity, laplacian
from spdecub.spaces.spectral.boxes import Cosine, Fourier, Sine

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
    "Layer",
    "MonteCarlo",
    "QWiener",
    "QuasiMonteCarlo",
    "Random",
    "RandomField",
    "Recombination",
    "ResolutionWarning",
    "Result",
    "Sine",
    "SparseGrid",
    "Study",
    "Trajectories",
    "Tree",
    "VectorField",
    "WhiteNoise",
    "__version__",
    "at_times",
    "convergence_in_space",
    "convergence_in_time",
    "cubature",
    "derivative",
    "divergence",
    "expect",
    "first_passage",
    "graded",
    "identity",
    "karhunen_loeve",
    "laplacian",
    "load",
    "models",
    "moments",
    "path_integral",
    "plotting",
    "read_mesh",
    "sensitivities",
    "simulate",
    "stationary",
    "work_precision",
]

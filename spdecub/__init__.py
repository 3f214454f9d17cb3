"""Expectations of stochastic PDEs by cubature on Wiener space."""

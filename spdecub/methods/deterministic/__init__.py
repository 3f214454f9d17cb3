"""Cubature to a tolerance: rules without chance, extrapolated in the step."""

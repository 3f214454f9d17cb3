"""Solving the deterministic equation along a straight piece of a path."""

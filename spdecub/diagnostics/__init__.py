"""Layers, weights and convergence studies: the paper's theorems, measured."""

"""Forgetting what earlier runs in this process have prepared, so that each run pays for its own set-up."""

from spdecub.spaces.spectral import plans


def forget():
    """FFTW's plans."""
    plans._plans = plans._Plans()

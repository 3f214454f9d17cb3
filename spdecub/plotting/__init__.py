"""Pictures. Each function draws on the Matplotlib axes that it is given, or on new ones, and returns them."""

from spdecub.plotting.fields import mean_and_deviation
from spdecub.plotting.paths import cubature_paths, sample_paths

__all__ = ["cubature_paths", "mean_and_deviation", "sample_paths"]

"""What spdecub raises or warns of when the input is valid but the numbers go wrong."""

import sys
import warnings


class BlowUpError(ArithmeticError):
    """A path, or an observable on it, became infinite or NaN. No path is ever dropped instead."""


class AccuracyWarning(UserWarning):
    """The result is less accurate than was asked for, or than its error bar suggests."""


class ResolutionWarning(AccuracyWarning):
    """The space is too coarse for the solution. The error bar does not include this error."""


def warn_caller(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's own line, however deep in spdecub the cause was found."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("spdecub."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)

"""What spdecub raises or warns of when the input is valid but the numbers go wrong."""


class BlowUpError(ArithmeticError):
    """A path, or an observable on it, became infinite or NaN. No path is ever dropped instead."""


class AccuracyWarning(UserWarning):
    """The result is less accurate than was asked for, or than its error bar suggests."""


class ResolutionWarning(AccuracyWarning):
    """The space is too coarse for the solution. The error bar does not include this error."""

"""The three ways in which the package says that something is wrong."""

NOTABLE_TRUNCATION_ERROR = 1e-5
"""The default cutoff can leave errors up to this size, which draw no warning."""


class InputError(ValueError):
    """Bad input, refused before any work is done."""


class ConvergenceError(RuntimeError):
    """A run that cannot give an answer."""


class OutOfMemoryError(ConvergenceError):
    """A bond that has outgrown the memory."""


class AccuracyWarning(UserWarning):
    """An answer that is, or may be, worse than was asked for."""

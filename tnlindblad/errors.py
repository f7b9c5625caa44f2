"""The three ways in which the package says that something is wrong."""

NOTABLE_TRUNCATION_ERROR = 1e-5
"""The default cutoff can leave errors up to this size, which draw no warning."""


class InputError(ValueError):
    """Bad input, refused before any work is done.

    Examples:
        >>> tl.Boson(1)
        Traceback (most recent call last):
        tnlindblad.errors.InputError: dim of Boson must be ...
    """


class ConvergenceError(RuntimeError):
    """A run that cannot give an answer. The message names the settings to change.

    Examples:
        >>> atom = tl.models.two_level()
        >>> start = tl.product_state(atom.chain, [1])
        >>> tl.evolve(atom, start, [0, 1000], method=tl.Taylor(30, dt=50))
        Traceback (most recent call last):
        tnlindblad.errors.ConvergenceError: ...
    """


class OutOfMemoryError(ConvergenceError):
    """A bond that has outgrown the memory."""


class AccuracyWarning(UserWarning):
    """An answer that is, or may be, worse than was asked for.

    It says how large the error may be and which setting to change. A solver keeps the message in
    ``info["warnings"]``.

    Examples:
        To stop a script at the first doubtful answer:

        >>> import warnings
        >>> warnings.simplefilter("error", tl.AccuracyWarning)
        >>> atom = tl.models.two_level()
        >>> tl.evolve(atom, tl.product_state(atom.chain, [1]), [0, 2], method=tl.RK4(dt=0.5))
        Traceback (most recent call last):
        tnlindblad.errors.AccuracyWarning: the time-step error is so large ...; lower dt to ...
    """

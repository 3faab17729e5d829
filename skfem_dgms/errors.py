"""The package's exceptions."""


class ConvergenceError(RuntimeError):
    """A solver could not reach its tolerance. The message says how far it got, and why.

    Examples
    --------
    >>> issubclass(ConvergenceError, RuntimeError)
    True
    """


class NotPositiveDefiniteError(ValueError):
    """A matrix that must be positive definite is not, most often for too small a penalty.

    Examples
    --------
    >>> issubclass(NotPositiveDefiniteError, ValueError)
    True
    """

    def __init__(
        self,
        message: str = (
            "The matrix is not positive definite in double precision. "
            "Raise `penalty`, or lower the coefficient's contrast."
        ),
    ) -> None:
        super().__init__(message)


class TooLargeError(ValueError, MemoryError):
    """The requested work would not fit in memory. The message says what to change.

    Examples
    --------
    >>> issubclass(TooLargeError, MemoryError)
    True
    """

"""The package's exceptions."""


class ConvergenceError(RuntimeError):
    """A solver could not reach its tolerance. The message says how far it got, and why.

    Examples
    --------
    >>> try:
    ...     u = space.solve(b, tol=1e-30)
    ... except ConvergenceError:
    ...     print("Rounding does not allow this tolerance.")
    Rounding does not allow this tolerance.
    """


class MissingFileError(FileNotFoundError, ValueError):
    """A file that is to be read does not exist. Either base class catches it.

    Examples
    --------
    >>> try:
    ...     read_field("absent.txt")
    ... except MissingFileError as error:
    ...     print(error)
    absent.txt: no such file; check the path
    """


class NotPositiveDefiniteError(ValueError):
    """A matrix that must be positive definite is not, most often for too small a penalty.

    Examples
    --------
    >>> try:
    ...     DiffusionProblem(coarse, penalty=0.1)
    ... except NotPositiveDefiniteError:
    ...     print("The penalty is too small.")
    The penalty is too small.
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
    >>> try:
    ...     refine(coarse, 20)
    ... except TooLargeError:
    ...     print("The mesh would not fit.")
    The mesh would not fit.
    """

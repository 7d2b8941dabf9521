"""The errors that mtq raises."""


class Error(Exception):
    """Base class of every error that mtq raises on purpose."""

    __module__ = "mtq"


class ModelError(Error, ValueError):
    """Bad input: the message names the field, the value and the way out."""

    __module__ = "mtq"


class UnstableError(Error):
    """A stationary quantity was asked for that does not exist."""

    __module__ = "mtq"


class LimitError(Error):
    """A job past a stated limit, or a result past floating point."""

    __module__ = "mtq"


class NotConvergedError(LimitError):
    """An iteration for the moments or the abscissa stopped short of its tolerance."""

    __module__ = "mtq"


class StiffError(LimitError):
    """The rates span too wide a range for the distribution's equations to keep their digits."""

    __module__ = "mtq"

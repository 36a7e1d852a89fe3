"""What goes wrong in R, as Python classes."""


class RError(RuntimeError):
    """R could not do what it was asked."""


class RSetupError(RError):
    """R, an R package or rpy2 is missing or unfit. The message has the command that fixes it."""


class ConvergenceError(ValueError):
    """glmnet gave up before it had a usable model."""


class RWarning(UserWarning):
    """A warning that R gave."""

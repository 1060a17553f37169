"""The error that the command line reports without a traceback."""


class UserError(Exception):
    """Bad usage or input. The message names the cause, and the command exits with `status`."""

    status = 2


class RestartNeeded(UserError):
    """The process cannot go on, but a new one can."""

    status = 1

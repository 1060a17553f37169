"""The agent's errors."""


class UserError(Exception):
    """Bad usage or input. The command prints the message, and exits with `status`."""

    status = 2


class RestartNeeded(UserError):
    """The process cannot go on, but a new one can."""

    status = 1


class StoreError(Exception):
    """A write of state failed, and the store holds what it held before."""


class Unconfirmed(StoreError):
    """A write was sent, and may or may not arrive."""


class WriteConflict(StoreError):
    """Another replica has changed the value since this one read it."""

"""The two kinds of failure that users see, as a message and never as a traceback."""


class SweepError(Exception):
    """Something went wrong that is not the input's fault. Commands exit with status 1."""


class InputError(SweepError, ValueError):
    """The input is at fault, and the message gives the remedy. Commands exit with status 2."""

"""Notices: warnings about things that are no fault, but that a user should hear of at once."""

import warnings


class Notice(UserWarning):
    """A warning that the commands print as soon as it arises."""


def notify(message: str) -> None:
    """Issue a `Notice`. The library itself prints nothing."""
    warnings.warn(message, Notice, stacklevel=2)

"""What a user should hear at once, though it is no fault. The library itself prints nothing."""

import warnings


class Notice(UserWarning):
    """The commands print these as they arise."""


def notify(message: str) -> None:
    warnings.warn(message, Notice, stacklevel=2)

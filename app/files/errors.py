"""Errors that are the user's to fix."""


class InputError(ValueError):
    """A file or an option cannot be used. The message says where and why."""

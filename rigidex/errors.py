"""Everything that Rigidex raises or warns on purpose."""


class RigidexError(Exception):
    """The base of the other errors, also raised if a file cannot be written. Its message is one line."""


class InputError(RigidexError, ValueError):
    """A structure or file that cannot be used. The message names the place and the cause."""


class LimitError(InputError):
    """A request past one of the documented limits."""


class OptionError(RigidexError, ValueError):
    """An option that is invalid, or that conflicts with another. An unknown one is a `TypeError`."""


class LibraryError(RigidexError):
    """A library that is missing, damaged, busy or of a newer format."""


class RigidexWarning(UserWarning):
    """Input that was read, but deserves a second look."""

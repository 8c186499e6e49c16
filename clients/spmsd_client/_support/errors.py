"""The errors that users are shown without a traceback."""


class UserError(ValueError):
    """Something that the user can mend. The message names the cause."""


class Damaged(UserError):
    """A file that cannot be read any further."""

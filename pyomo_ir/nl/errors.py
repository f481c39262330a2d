"""The error for a file that cannot be read."""


class NLError(ValueError):
    """The file is not a valid NL file. The message says where."""


class CutShort(NLError):
    """It may be the start of a valid one."""

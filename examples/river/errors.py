"""The one error that is meant for the user's eyes."""


class RiverError(Exception):
    """The data or the flow cannot be used. The message says where, why and what to try."""

"""The one exception that means "the user can fix this"."""


class GsdError(Exception):
    """Bad input or settings. The text names the cause and the remedy, in a line or two."""

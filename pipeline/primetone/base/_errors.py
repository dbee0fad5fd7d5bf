"""The one error that users are meant to see."""


class PrimetoneError(ValueError):
    """Bad input or an impossible request. The message names the cause and the remedy."""

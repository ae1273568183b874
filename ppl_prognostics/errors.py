"""The error raised for anything that the user can mend."""


class InputError(ValueError):
    """A file, setting or model that cannot be used. The message names the cause and the mend."""

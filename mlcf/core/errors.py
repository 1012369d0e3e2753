"""The errors that a user sees as a message, without a traceback."""


class MlcfError(Exception):
    """A problem whose message names the cause and the fix."""

    exit_status = 1


class InputError(MlcfError, ValueError):
    """A file, an option or an array is wrong."""

    exit_status = 2


class CampaignError(MlcfError):
    """A campaign with valid input could not go on."""

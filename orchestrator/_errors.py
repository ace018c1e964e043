"""What this package raises, and its log."""

import logging

log = logging.getLogger("linkgasp")


class CampaignError(Exception):
    """Something that the user must put right. The message gives the cause and the remedy."""


class NotReadyError(CampaignError):
    """There are too few runs for an emulator yet."""

"""`Campaign`, which is all that users see of a study, and the parts that do its work."""

from ._campaign import Campaign, campaign_of

__all__ = ["Campaign", "campaign_of"]

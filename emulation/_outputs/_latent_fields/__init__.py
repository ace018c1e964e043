"""Fields with bounds or regimes: latent FieldGaSPs, and an exact formula that reads each cell off them."""

from ._declaring import check_latent_field, is_latent_field
from ._field import MOST_FIELD_REGIMES, LatentField
from ._moments import chance_of_bound, clipped
from ._runs import cells_on_scale, complaint_of

__all__ = [
    "MOST_FIELD_REGIMES",
    "LatentField",
    "cells_on_scale",
    "chance_of_bound",
    "check_latent_field",
    "clipped",
    "complaint_of",
    "is_latent_field",
]

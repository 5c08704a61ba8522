"""Places the isocentres by geometry, and then improves them by candidate pricing."""

from isofront_planning.isocentres.geometric import initial_isocentres, place_isocentres
from isofront_planning.isocentres.optimised import choose_isocentres

__all__ = ["choose_isocentres", "initial_isocentres", "place_isocentres"]

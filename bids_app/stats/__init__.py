"""Statistics on arrays. The names in `__all__` are public; the submodules are not."""

from bids_app.stats.conjunction import PartialConjunction, partial_conjunction
from bids_app.stats.hotelling import HotellingTest, hotelling_test

__all__ = ["HotellingTest", "PartialConjunction", "hotelling_test", "partial_conjunction"]

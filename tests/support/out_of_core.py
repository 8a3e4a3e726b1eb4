"""Makes small arrays take the way of those that are too large for the memory."""

import sys

import pytest

from bids_app.numerics import streaming

linux = pytest.mark.skipif(sys.platform != "linux", reason="It reads /proc")


def limit(patch, held, window, slab):
    patch.setattr(streaming, "HELD_BYTES", held)
    patch.setattr(streaming, "WINDOW_BYTES", window)
    patch.setattr(streaming, "SLAB_BYTES", slab)

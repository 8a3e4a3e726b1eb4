"""The summaries of the shared steps."""

from collections.abc import Callable
from typing import Any

# By level ("participant" or "group") and step: changes the old summary in place.
UPGRADES: dict[tuple[str, str], Callable[[dict[str, Any]], None]] = {}

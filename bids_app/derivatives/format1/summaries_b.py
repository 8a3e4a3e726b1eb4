"""The summaries of components and networks. Those of networks read as they are."""

from collections.abc import Callable
from typing import Any

from bids_app.derivatives.format1.names import entities_in


def _components(summary: dict[str, Any]) -> None:
    for condition in summary["conditions"].values():
        paths = [*condition["files"].values()]
        for group in condition.get("groups", {}).values():
            paths += group["files"].values()
            group["label"] = entities_in(paths[-1]).get("test", "")
        condition["label"] = entities_in(paths[0])["cond"] if paths else ""


# By level ("participant" or "group") and step: changes the old summary in place.
UPGRADES: dict[tuple[str, str], Callable[[dict[str, Any]], None]] = {
    ("participant", "components"): _components,
    ("group", "components"): _components,
}

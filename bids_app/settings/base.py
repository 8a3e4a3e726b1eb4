"""What the tables of the settings file have in common."""

from collections.abc import Mapping
from functools import reduce
from typing import Any, ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict, model_validator

from bids_app.wording import listing, suggest


class SettingsSection(BaseModel):
    """A table of the settings file. Each field's description is its documentation."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    # Keys that only the group level reads; changing them leaves participants' results valid.
    group_keys: ClassVar[frozenset[str]] = frozenset()
    reads_group: ClassVar[bool] = False  # whether the group level reads [group]
    continuous: ClassVar[bool] = False  # whether it analyses states rather than epochs
    # Its sources: always the "cortex", those of anatomy."space", or its "own".
    sources_from: ClassVar[Literal["cortex", "space", "own"]] = "cortex"
    seeded_level: ClassVar[Literal["participant", "group"] | None] = None  # where it draws lots

    @classmethod
    def of_record(cls, name: str, dotted: Mapping[str, Any]) -> Self:
        """The section of that name, from the settings that a step recorded."""
        nested: dict[str, Any] = {}
        for key, value in dotted.items():
            *tables, last = key.split(".")
            reduce(lambda table, part: table.setdefault(part, {}), tables, nested)[last] = value
        return cls.model_validate(nested.get(name, {}))

    @property
    def builds_on(self) -> tuple[str, ...]:
        """The analyses whose participant results it reads; they are run first."""
        return ()

    @property
    def columns(self) -> list[str]:
        """The columns of participants.tsv that it names."""
        return []


class InlineTable(BaseModel):
    """A table inside one setting's value, which has to name its own faults."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _has_its_keys(cls, value: Any) -> Any:
        what, keys = cls.__name__.lower(), cls.model_fields
        if isinstance(value, cls):
            return value
        if not isinstance(value, Mapping):
            raise ValueError(f"each {what} should be a table, with the keys {listing(keys)}")
        for key in value:
            if key not in keys:
                raise ValueError(
                    f"a {what} has no key '{key}'. {suggest(key, keys)}It has {listing(keys)}"
                )
        for key, field in keys.items():
            if field.is_required() and key not in value:
                raise ValueError(f"each {what} needs the key '{key}'")
        return value

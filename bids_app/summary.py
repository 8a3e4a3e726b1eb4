"""What a step says of its work beside its files, for later steps and the reports."""

from pydantic import BaseModel, ConfigDict


class Summary(BaseModel):
    """A step's summary, or a part of one. It names no file: those are found by their entities.

    Its fields are part of the output format. A new field needs a default; any other change needs
    a new format version and an upgrade of the old records.
    """

    model_config = ConfigDict(frozen=True)


class TimesSummary(Summary):
    times: list[float]  # of its maps or curves, in seconds

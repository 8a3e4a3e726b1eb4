"""What a step has to tell the researcher; it ends up in the log and the reports."""

from dataclasses import dataclass, field
from typing import Self

HEAVY_LOSS = 0.3  # the share of the data from which leaving it out is a warning


class Note(str):
    """A text with a code for its cause, such as 'few-trials'. Texts get reworded; codes stay."""

    code: str

    def __new__(cls, code: str, text: str) -> Self:
        note = super().__new__(cls, text)
        note.code = code
        return note

    def __reduce__(self) -> tuple[type[Self], tuple[str, str]]:
        return type(self), (self.code, str(self))


@dataclass
class Notes:
    """Warnings need checking; remarks only say what was done."""

    warnings: list[Note] = field(default_factory=list)
    remarks: list[Note] = field(default_factory=list)

    def warn(self, code: str, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(Note(code, text))

    def remark(self, code: str, text: str) -> None:
        if text not in self.remarks:
            self.remarks.append(Note(code, text))

    def extend(self, other: "Notes") -> None:
        for note in other.warnings:
            self.warn(note.code, note)
        for note in other.remarks:
            self.remark(note.code, note)

"""What `participants.tsv` says."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bids_app.errors import DataError, MissingInputError, SettingsError
from bids_app.inputs.cells import as_level, as_number, is_given, looks_numeric, unpadded
from bids_app.inputs.tsv import column_name, read_table
from bids_app.notes import Note
from bids_app.storage.text import doubt_about_spelling, is_named
from bids_app.wording import listing, suggest

_LONGEST_CODE = 4


@dataclass(frozen=True)
class ParticipantsTable:
    path: str = "participants.tsv"
    # For each column as the settings spell it, the cells that are filled in, by participant.
    cells: dict[str, dict[str, str]] = field(default_factory=dict)
    warnings: tuple[Note, ...] = ()

    def words(self, column: str) -> dict[str, str]:
        spelled: dict[str, str] = {}
        for word in self.cells[column].values():
            if spelled.setdefault(word.lower(), word) != word:
                raise DataError(
                    self.path,
                    f"Its column {column} has both '{spelled[word.lower()]}' and '{word}'.",
                    "Spell each group in one way.",
                )
        return {label: as_level(word) for label, word in self.cells[column].items()}

    def has_numbers(self, column: str) -> bool:
        return any(map(looks_numeric, self.cells[column].values()))

    def numbers(self, column: str, subjects: Sequence[str]) -> np.ndarray:
        """Of those who have a value. Anybody's word in the column is an error."""
        numbers = {}
        for label, cell in self.cells[column].items():
            if (number := as_number(cell)) is None:
                raise DataError(
                    self.path,
                    f"The {column} of sub-{label} is '{cell}', which is no number.",
                    "Give numbers with a point before the decimals, and n/a where there is none.",
                )
            numbers[label] = number
        return np.array([numbers[subject] for subject in subjects])


def read_participants(
    roots: Sequence[Path], columns: Sequence[str], known: Collection[str] = ()
) -> ParticipantsTable:
    """From the first dataset that has the file. It is not opened if no column is wanted.

    Rows go under the `known` labels that they stand for, as '1' or 'SUB-01' does for '01'.
    """
    if not columns:
        return ParticipantsTable()
    paths = [root / "participants.tsv" for root in roots]
    path = next((path for path in paths if is_named(path)), None)
    if path is None:
        raise MissingInputError(
            paths[0],
            f"There is no such file, and the settings name its columns {listing(columns)}.",
            "Add it, with a column participant_id.",
        )
    rows: dict[str, dict[str, str]] = {}
    alike: dict[str, list[str]] = {}
    for label in known:
        alike.setdefault(unpadded(label).lower(), []).append(label)
    for line, row in read_table(path, required=["participant_id"]).items():
        label = _label(row["participant_id"], known, alike)
        if is_given(label) and rows.setdefault(label, row) is not row:
            raise DataError(path, f"Line {line} repeats sub-{label}.", "Keep one row for each.")
    present = list(next(iter(rows.values()), ()))
    cells, warnings = {}, []
    for column in columns:
        if (name := column_name(column)) not in present:
            raise SettingsError(
                path,
                f"It has no column '{column}', which the settings name.",
                f"{suggest(column, present)}Its columns are {listing(present) or 'empty'}.",
            )
        given = {label: row[name] for label, row in rows.items() if is_given(row[name])}
        usual = _usual_spellings(given.values())
        cells[column] = {label: usual.get(word, word) for label, word in given.items()}
        warnings += [
            Note("group-respelled", f"In {path.name}, '{old}' was taken as '{new}'.")
            for old, new in usual.items()
        ]
    words = [word for by_label in cells.values() for word in by_label.values()]
    if doubt := doubt_about_spelling(path, words):
        warnings.insert(0, Note("not-utf8", doubt))
    return ParticipantsTable(str(path), cells, tuple(warnings))


def _usual_spellings(words: Iterable[str]) -> dict[str, str]:
    """For 'Control' among 'control'. In a short code, such as the genotype Aa, case may matter."""
    usual: dict[str, str] = {}
    counted = [word for word, _ in Counter(words).most_common() if len(word) > _LONGEST_CODE]
    return {
        word: first for word in counted if (first := usual.setdefault(word.lower(), word)) != word
    }


def _label(cell: str, known: Collection[str], alike: dict[str, list[str]]) -> str:
    label = cell[4:].strip() if cell.lower().startswith("sub-") else cell
    meant = alike.get(unpadded(label).lower(), [])
    return meant[0] if label not in known and len(meant) == 1 else label

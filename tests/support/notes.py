"""Warnings and remarks are checked by their codes, so that their wording is free to change."""

import re
from functools import cache

from bids_app.notes import Note
from tests.support import CHECKOUT


@cache
def known_codes():
    source = "".join(path.read_text("utf-8") for path in CHECKOUT.glob("bids_app/**/*.py"))
    return set(re.findall(r'(?:\.warn|\.remark|\bNote|\btell)\(\s*"([a-z0-9-]+)",', source))


def texts_of(notes, code):
    """Those with this code, joined; empty if there is none."""
    assert code in known_codes(), f"no note has the code {code}, so its absence would prove nothing"
    return " ".join(note for note in notes if note.code == code)


def warned(notes, code):
    """Of a `Notes`, or of a step's record as JSON."""
    if isinstance(notes, dict):
        return texts_of(map(Note, notes["WarningCodes"], notes["Warnings"]), code)
    return texts_of(notes.warnings, code)


def remarked(notes, code):
    if isinstance(notes, dict):
        return texts_of(map(Note, notes["RemarkCodes"], notes["Remarks"]), code)
    return texts_of(notes.remarks, code)

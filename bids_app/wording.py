"""Small pieces of sentences, for messages and methods text."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import TypeVar

# For each channel type: the factor from SI to the unit that people use, and that unit.
UNITS = {"eeg": (1e6, "µV"), "mag": (1e15, "fT"), "grad": (1e13, "fT/cm")}

# Control characters, line separators, and marks that turn the direction of the text after them.
_UNSEEN = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")

Message = TypeVar("Message", bound=str)


def visible(text: str) -> str:
    """On one line, with the characters that would act rather than show spelled out: '\\x1b'."""
    return _UNSEEN.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def suggest(name: str, known: Iterable[str], closeness: float = 0.6) -> str:
    """A sentence that offers the nearest known name, with a space after it; else nothing."""
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    nearest = get_close_matches(name.lower(), by_lower_case, n=1, cutoff=closeness)
    return f"Did you mean '{by_lower_case[nearest[0]]}'? " if nearest else ""


def listing(names: Iterable[object], most: int = 12) -> str:
    """Names joined by commas, cut short when there are too many to read."""
    texts = [str(name) for name in names]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def participant_listing(labels: Iterable[str]) -> str:
    """'sub-01, sub-02', never cut short."""
    return ", ".join(f"sub-{label}" for label in dict.fromkeys(labels))


def span(values: Iterable[float], style: str = "g") -> str:
    """'30' if all values read the same, otherwise '24 to 30'."""
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(format(value, style) for value in (ordered[0], ordered[-1])))


def milliseconds(times: Sequence[float]) -> str:
    """'−100 to 400 ms', from the first and the last of `times` in seconds."""
    return with_minus(f"{1000 * times[0]:z.0f} to {1000 * times[-1]:z.0f} ms")


def number(value: float, style: str = ".2f") -> str:
    """For a table's cell; a dash for NaN."""
    return "–" if math.isnan(value) else format(value, f"z{style}")


def with_minus(text: str) -> str:
    """With true minus signs before negative numbers."""
    return re.sub(r"(?<![^ (])-(?=\d)", "−", text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def who_said_what(said: Mapping[str, Iterable[Message]]) -> dict[Message, list[str]]:
    """From names with their messages to each distinct message with its names."""
    names: dict[Message, list[str]] = {}
    for name, texts in said.items():
        for text in dict.fromkeys(texts):
            names.setdefault(text, []).append(name)
    return names


def amplitude(values: float | Iterable[float], kind: str) -> str:
    """'150 µV', or '150 to 320 µV', from SI values."""
    factor, unit = UNITS[kind]
    several = values if isinstance(values, Iterable) else [values]
    return f"{span(float(f'{factor * value:.3g}') for value in several)} {unit}"

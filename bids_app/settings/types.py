"""The kinds of value that settings take, and their limits."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

# Far above what studies need; docs/limits.md lists them.
MOST_NAMES, MOST_TABLES, MOST_FREQUENCIES = 1000, 100, 2000
_LONGEST = 86_400  # s


def at_most(limit: int) -> BeforeValidator:
    """Counts a list or a table before its entries are looked at."""

    def check(value: Any) -> Any:
        if isinstance(value, list | tuple | Mapping) and len(value) > limit:
            raise ValueError(f"it has {len(value):,} entries, and the limit is {limit:,}")
        return value

    return BeforeValidator(check)


def count_frequencies(edges: tuple[float, float], step: float) -> int:
    return int((edges[1] - edges[0]) / step + 1e-6) + 1


def require_few_frequencies(edges: tuple[float, float], step: float) -> None:
    if (count := count_frequencies(edges, step)) > MOST_FREQUENCIES:
        raise ValueError(
            f"frequency_step gives {count:,} frequencies, and the limit is {MOST_FREQUENCIES:,}"
        )


def _ordered(interval: tuple[float, float]) -> tuple[float, float]:
    if max(map(abs, interval)) > _LONGEST:
        raise ValueError(f"times are in seconds, and the limit is {_LONGEST:,} to either side")
    if interval[0] >= interval[1]:
        raise ValueError("the start should come before the end")
    return interval


def _ascending(band: tuple[float, float]) -> tuple[float, float]:
    if band[0] > band[1]:
        raise ValueError("the lower frequency should come first")
    return band


def _as_list(value: Any) -> Any:
    return [value] if type(value) in (str, int) else value


def _code_as_name(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _distinct(names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name.strip() for name in names))


def _in_millimetres(value: Any) -> Any:
    if isinstance(value, list | tuple):
        if len(value) != 3 or not all(type(number) in (int, float) for number in value):
            raise ValueError("a place is three numbers, [x, y, z]")
        if 0 < max(map(abs, value)) < 0.2:
            raise ValueError("places are MNI coordinates in mm, not in metres")
        if max(map(abs, value)) > 1000:
            raise ValueError("places are MNI coordinates in mm, and the limit is 1,000")
    return value


Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Probability = Annotated[Number, Field(gt=0, lt=1)]
Share = Annotated[Number, Field(ge=0, le=1)]
Switch = Annotated[bool, Field(strict=True)]
Interval = Annotated[tuple[Number, Number], AfterValidator(_ordered)]
Place = Annotated[tuple[Number, Number, Number], BeforeValidator(_in_millimetres)]
Name = Annotated[str, Field(pattern=r"[^\s/]", max_length=1000), BeforeValidator(_code_as_name)]
Names = Annotated[
    tuple[Name, ...], at_most(MOST_NAMES), BeforeValidator(_as_list), AfterValidator(_distinct)
]
Pairs = Annotated[tuple[tuple[Name, Name], ...], at_most(MOST_NAMES)]
Frequency = Annotated[Positive, Field(ge=0.001, le=100_000)]
Band = Annotated[tuple[Frequency, Frequency], AfterValidator(_ascending)]  # both ends included
Bands = Annotated[dict[Name, Band], Field(min_length=1), at_most(MOST_TABLES)]
Windows = Annotated[dict[Name, Interval], at_most(MOST_TABLES)]
FewNames = Annotated[Names, at_most(MOST_TABLES)]
Cycles = Annotated[Number, Field(ge=1, le=100)]
FrequencyStep = Annotated[Positive, Field(ge=0.01)]
TimeStep = Annotated[Positive, Field(ge=1e-4)]
SNR = Annotated[Number, Field(ge=1e-3, le=1e6)]  # a ratio of powers
Permutations = Annotated[int, Field(strict=True, ge=1, le=10**7)]
Auto = Literal["auto"]
Off = Literal[False]  # TOML has no null
Amplitude = Annotated[Positive, Field(lt=1)] | Off  # catches microvolts given for volts

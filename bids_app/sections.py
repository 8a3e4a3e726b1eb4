"""The sections of the settings that all analyses share. Units are SI: seconds, volts, tesla."""

from collections.abc import Mapping
from functools import reduce
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from bids_app.wording import listing, suggest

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
Permutations = Annotated[int, Field(strict=True, ge=1, le=10**7)]
Auto = Literal["auto"]
Off = Literal[False]  # TOML has no null
Amplitude = Annotated[Positive, Field(lt=1)] | Off  # catches microvolts given for volts


class Section(BaseModel):
    """A table of the settings file. Each field's description is its documentation."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    # Keys that only the group level reads; changing them leaves participants' results valid.
    group_keys: ClassVar[frozenset[str]] = frozenset()
    reads_group: ClassVar[bool] = False  # whether the group level reads [group]
    continuous: ClassVar[bool] = False  # whether it analyses states rather than trials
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
        return cls.model_validate(nested[name])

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


class ChannelSettings(Section):
    use: Literal["all", "meg", "mag", "grad", "eeg"] = Field(
        "all", description='The sensors to analyse: "all", "meg", "mag", "grad" or "eeg".'
    )
    montage: str = Field(
        "fsaverage_1005",
        description="The MNE montage that gives EEG positions when the dataset has none.",
    )


class CleaningSettings(Section):
    enabled: Switch = Field(
        True,
        description='false turns all cleaning off. A step set to "auto" runs on raw datasets where '
        "it applies, and never on derivatives; true forces it, and false skips it.",
    )
    bad_channels: Switch | Auto = Field(
        "auto", description='Find flat and noisy channels. "auto": before OTP, Maxwell or ICA.'
    )
    gradients: Switch | Auto = Field("auto", description="CTF's third-order gradients.")
    otp: Switch | Auto = Field(
        "auto", description='Oversampled temporal projection of MEG. "auto": before Maxwell.'
    )
    maxwell: Switch | Auto = Field("auto", description="The Maxwell filter, for Neuromag MEG.")
    tsss_window: Annotated[Number, Field(ge=1, le=60)] | Off = Field(
        10.0, description="Its temporal window in seconds, from 1 to 60, or false for plain SSS."
    )
    tsss_correlation: Annotated[Number, Field(ge=0.5, le=1)] = Field(
        0.98, description="The correlation from which tSSS removes a time course, from 0.5 to 1."
    )
    movement_compensation: Switch | Auto = Field(
        "auto", description="Follow the head's position in the Maxwell filter."
    )
    movement_limit: Annotated[Positive, Field(lt=0.1)] | Auto | Off = Field(
        "auto",
        description="Drop trials with the head further than this from its modelled position, in m, "
        'or false. "auto": 0.004, only where movement is measured but not compensated.',
    )
    ica: Switch | Auto = Field("auto", description="Remove eye and heart components by FastICA.")
    ica_components: Annotated[int, Field(strict=True, ge=2, le=200)] = Field(
        30, description="How many components to fit, if the rank allows; from 2 to 200."
    )
    ica_threshold: Probability = Field(
        0.5, description="The EOG or ECG score, between 0 and 1, from which one is removed."
    )
    fixation_limit: Amplitude = Field(
        False, description="Drop trials whose horizontal EOG spans more than this, in V, or false."
    )
    fixation_channel: Name = Field("HEOG", description="The name of the horizontal EOG channel.")
    fixation_window: Interval = Field(
        (-0.1, 0.1), description="[start, end] of that check, in seconds from the event."
    )


class FilterSettings(Section):
    highpass: Frequency | Off = Field(
        False, description="High-pass edge of trials in Hz, or false."
    )
    lowpass: Frequency | Off = Field(False, description="Low-pass edge of trials in Hz, or false.")

    @model_validator(mode="after")
    def _passes_something(self) -> "FilterSettings":
        if self.highpass and self.lowpass and self.highpass >= self.lowpass:
            raise ValueError("highpass should be below lowpass")
        return self


class RejectSettings(Section):
    eeg: Amplitude | Auto = Field(
        "auto",
        description='Largest peak-to-peak EEG in V, or false. "auto": 150e-6, or three times the '
        "recording's median if that is more.",
    )
    mag: Amplitude | Auto = Field(
        "auto", description='The same for magnetometers, in T; "auto" starts from 4e-12.'
    )
    grad: Amplitude | Auto = Field(
        "auto", description='The same for planar gradiometers, in T/m; "auto" starts from 4e-10.'
    )


class FlatSettings(Section):
    eeg: Amplitude = Field(1e-7, description="Smallest peak-to-peak EEG in V, or false.")
    mag: Amplitude = Field(1e-15, description="The same for magnetometers, in T.")
    grad: Amplitude = Field(1e-13, description="The same for planar gradiometers, in T/m.")


def _switchable(value: Any) -> Any:
    if isinstance(value, bool):
        return {} if value else dict.fromkeys(RejectSettings.model_fields, False)
    return value


class EpochSettings(Section):
    conditions: Names = Field(
        (),
        description='Event names; "a" also selects "a/b" and "b/a". Empty: every event name.',
    )
    window: Interval | Auto = Field(
        "auto",
        description='[start, end] in seconds. "auto": as stored, or [-0.25, 0.75] from raw data.',
    )
    baseline: Interval | Auto | Off = Field(
        "auto",
        description='[start, end] in seconds, or false. "auto": from the epoch\'s start to 0.',
    )
    resample: Frequency | Off = Field(
        False, description="A new sampling rate in Hz, or false. Low-passes at a third of it."
    )
    reject: Annotated[RejectSettings, BeforeValidator(_switchable)] = Field(
        RejectSettings(),
        description="Limits above which a trial, or a window of a state, is dropped; false for "
        "none.",
    )
    flat: Annotated[FlatSettings, BeforeValidator(_switchable)] = Field(
        FlatSettings(), description="Limits below which either is dropped; false for none."
    )
    bad_channel_share: Annotated[Number, Field(gt=0, le=1)] = Field(
        0.5,
        description="A channel that breaks the limits in more than this share of the trials is "
        "left out, instead of the trials. 1 never leaves one out.",
    )
    drop_nan: Switch = Field(
        False, description="Drop trials with NaN or infinite samples, rather than stop."
    )
    equalise: Switch = Field(
        False, description="Draw the same number of trials from each condition, at random."
    )


class NoiseSettings(Section):
    source: Literal["auto", "supplied", "baseline", "empty-room", "rest", "ad-hoc"] = Field(
        "auto",
        description='"supplied" (a _cov.fif file), "baseline", "empty-room", "rest" or "ad-hoc". '
        '"auto": the first possible of supplied, baseline and ad-hoc. States have no baseline, and '
        "get ad-hoc noise instead.",
    )
    rest_task: Name = Field("rest", description='The task that source = "rest" reads.')


class AnatomySettings(Section):
    source: Literal["auto", "forward", "individual", "template"] = Field(
        "auto",
        description='A supplied "forward" model, the "individual" FreeSurfer subject, or the '
        '"template". "auto": the first that is there and sound.',
    )
    template: Annotated[str, Field(pattern=r"^[^/\\]{1,200}$")] = Field(
        "fsaverage",
        description='The built-in "fsaverage", or the name of a subject in --fs-subjects-dir.',
    )
    fit: Literal["auto", "rigid", "scale", "warp", "cap"] = Field(
        "auto",
        description='How a template is fitted to digitised points: "rigid", "scale" or "warp". '
        '"auto": as far as they call for. "cap": the same, but the electrodes\' positions are '
        "nominal, and are scaled to the head.",
    )
    age: Annotated[Number, Field(ge=0, le=120)] | Auto = Field(
        "auto",
        description='In years, for the conductivity. "auto": as in a template\'s name such as '
        "ANTS6-0Months3T, or else adult.",
    )
    sources: Literal["auto", 1284, 5124, 20484] = Field(
        "auto", description='1284, 5124 or 20484. "auto": 20484 with MEG, otherwise 5124.'
    )
    space: Literal["surface", "volume", "mixed"] = Field(
        "surface",
        description='The sources of `activation` and `ersp`: the cortical "surface", a "volume" '
        'grid inside the skull, or "mixed", the surface with a grid in the subcortical nuclei.',
    )
    spacing: Annotated[Number, Field(ge=0.003, le=0.015)] | Auto = Field(
        "auto",
        description='Of a grid in m, from 0.003 to 0.015; also of `tomography`\'s. "auto": 0.007, '
        "and 0.005 in the nuclei.",
    )
    meg_model: Literal["bem", "sphere"] = Field(
        "bem", description='The MEG conductor: "bem" (one layer) or "sphere".'
    )
    conductivity: tuple[Positive, Positive, Positive] | Auto = Field(
        "auto",
        description='[brain, skull, scalp] in S/m, for EEG. "auto": [0.3, 0.006, 0.3] for adults, '
        "with up to 0.06 for the skull of the young.",
    )
    head_position_tolerance: Annotated[Number, Field(ge=0, lt=0.1)] = Field(
        0.001,
        description="MEG runs share a forward model if the cortex moved no more than this, in m.",
    )

    def grid_spacing(self, *, subcortical: bool = False) -> float:
        return (0.005 if subcortical else 0.007) if self.spacing == "auto" else self.spacing


def _as_text(value: Any) -> Any:
    values = _as_list(value)
    return [str(v) if type(v) is int else v for v in values] if isinstance(values, list) else values


class GroupSettings(Section):
    by: Name | Off = Field(
        False,
        description="A column of participants.tsv. All analyses but `activation` then "
        "analyse each of its groups, and compare each pair.",
    )
    levels: Annotated[FewNames, BeforeValidator(_as_text)] = Field(
        (),
        description="The groups to use; differences are earlier minus later. Empty: all, sorted.",
    )
    covariates: FewNames = Field(
        (), description="Numeric columns of participants.tsv, each tested for an effect."
    )
    nuisance: FewNames = Field(
        (), description="Columns of participants.tsv, numbers or words, that all tests adjust for."
    )

    @model_validator(mode="after")
    def _is_testable(self) -> "GroupSettings":
        if both := {self.by, *self.covariates} & set(self.nuisance):
            raise ValueError(f"'{min(map(str, both))}' cannot be both tested and a nuisance")
        return self

    @property
    def columns(self) -> list[str]:
        return [name for name in (self.by, *self.covariates, *self.nuisance) if name]

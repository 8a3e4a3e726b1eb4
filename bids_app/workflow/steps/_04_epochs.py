"""The step from a recording to its trials."""

from dataclasses import dataclass
from functools import cached_property, partial

import mne
import numpy as np

from bids_app.derivatives.reader import StoredStep
from bids_app.derivatives.records import UntypedSummary
from bids_app.derivatives.writer import StepFiles
from bids_app.notes import Notes
from bids_app.preprocessing.channels.selection import channel_counts
from bids_app.preprocessing.cleaning.trial_checks import HEAD_MOVED, FixationCheck
from bids_app.preprocessing.cutting import Cutter
from bids_app.preprocessing.epochs.epoching import make_cutter, make_epochs
from bids_app.preprocessing.epochs.epochs import TABLE_COLUMNS, Epochs, reasons_dropped
from bids_app.storage.cache import Shelf
from bids_app.wording import listing
from bids_app.workflow.steps._03_cleaned_runs import CleanedRunsStep

_SHELF = Shelf("trials", __name__)


@dataclass(frozen=True)
class EpochsStep(CleanedRunsStep):
    @cached_property
    def result(self) -> StoredStep:
        settings = self.context.settings
        seed = ["random_seed"] if settings.epochs.equalise else []
        own = settings.dotted("channels", "cleaning", "filter", "epochs", *seed)
        return self._run("trials", self._compute, own)

    @cached_property
    def info(self) -> mne.Info:
        return mne.io.read_info(self.result.path(self.result.summary["evoked"]))

    @cached_property
    def trials(self) -> Epochs:
        """From the step's files, so that they are the same whether it ran or was skipped."""
        summary = self.result.summary
        data = self.context.job.work.array(
            _SHELF, [self.result.record.key], lambda: self._cut(Notes())[0].data
        )
        start, end = summary["window"]
        times = np.linspace(start, end, data.shape[2]).round(9) + 0.0  # 0, never −1e-17 or −0
        baseline = None
        if summary["baseline"]:
            first, last = (int(np.argmin(np.abs(times - time))) for time in summary["baseline"])
            baseline = slice(first, last + 1)
        return Epochs(
            info=self.info,
            times=times,
            baseline=baseline,
            data=data,
            table=self.result.table(summary["table"], ["reason", "channels"], names=["trial_type"]),
            conditions=tuple(summary["conditions"]),
            limits=summary["limits"],
            are_averages=summary["are_averages"],
            ranks=self.ranks,
        )

    @property
    def cutter(self) -> Cutter:
        settings = self.context.settings
        return make_cutter(self.info, self.trials.times, settings.filter, settings.epochs)

    def _cut(self, notes: Notes) -> tuple[Epochs, UntypedSummary]:
        settings = self.context.settings
        runs, info, geometry = self._open(notes)
        checks = self._movement_checks()
        if settings.cleaning.enabled and settings.cleaning.fixation_limit:
            checks.append(FixationCheck(settings.cleaning))
        trials = make_epochs(
            runs, info, settings.filter, settings.epochs, settings.random_seed, notes, checks
        )
        limit = self.cleaning.choice.movement_limit
        if limit and len(moved := trials.table.run[trials.table.reason == HEAD_MOVED]):
            costs = listing(
                f"{n} in run {run}" for run, n in moved.value_counts(sort=False).items()
            )
            notes.warn(
                f"Trials were dropped because the head was over {1000 * limit:g} mm from its "
                f"modelled position (cleaning.movement_limit): {costs}."
            )
        return trials, geometry

    def _compute(self, files: StepFiles, notes: Notes, key: str) -> UntypedSummary:
        trials, geometry = self._cut(notes)
        self.context.job.work.put(_SHELF, [key], trials.data)
        settings, info, times = self.context.settings, trials.info, trials.times
        cutter = make_cutter(info, times, settings.filter, settings.epochs)
        about = {"Description": "The average of each condition's kept trials", "Units": "SI"}
        return geometry | {
            "table": files.table(trials.table, "trials", TABLE_COLUMNS),
            "evoked": files.fif(partial(mne.write_evokeds, evoked=trials.evokeds()), "ave", about),
            "limits": trials.limits,
            "are_averages": trials.are_averages,
            "window": [times[0], times[-1]],
            "sampling_rate": info["sfreq"],
            "baseline": trials.baseline and times[trials.baseline][[0, -1]].tolist(),
            "highpass": cutter.highpass,
            "lowpass": cutter.lowpass,
            "channels": channel_counts(info),
            "bad_channels": list(info["bads"]),
            "projections": [p["desc"] for p in info["projs"] if "average" not in p["desc"].lower()],
            "conditions": {
                name: {
                    "kept": trials.count(trials.indices_of(name)),
                    "dropped": reasons_dropped(trials.events_of(name)),
                }
                for name in trials.conditions
            },
        }

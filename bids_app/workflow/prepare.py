"""The steps that all analyses share: trials, noise and head."""

from functools import cached_property, partial

import mne
import numpy as np
import pandas as pd

from bids_app.analyses.interface import HeadPosition, Participant
from bids_app.anatomy import coregistration
from bids_app.anatomy.cortex import template_cortex
from bids_app.anatomy.forward import Conductor
from bids_app.anatomy.template import template_head
from bids_app.dataset import companions
from bids_app.dataset.derivatives import Result, StepFiles
from bids_app.dataset.digests import fingerprint
from bids_app.dataset.index import Recording
from bids_app.dataset.names import BIDSFile
from bids_app.dataset.records import Summary
from bids_app.dataset.signals import open_runs, read_covariance
from bids_app.errors import DataError, MissingInputError
from bids_app.inverse.regularisation import signal_to_noise
from bids_app.notes import Notes
from bids_app.numerics.blocks import map_blocks
from bids_app.preprocessing.channels import common_info, good_channels
from bids_app.preprocessing.epoching import make_cutter, make_trials
from bids_app.preprocessing.noise import Noise, Supplied, estimate_noise
from bids_app.preprocessing.noise_recording import NoiseRecording
from bids_app.preprocessing.trials import TABLE_COLUMNS, Trials, reasons_dropped
from bids_app.wording import counted
from bids_app.workflow.job import Job
from bids_app.workflow.settings import Settings
from bids_app.workflow.steps import Steps


class Preparation:
    """One recording's shared steps. Each runs when first needed, and loads data only if it must."""

    def __init__(
        self, job: Job, settings: Settings, recording: Recording, steps: Steps, n_jobs: int
    ) -> None:
        self._job, self._settings, self._recording = job, settings, recording
        self._steps, self._n_jobs = steps, n_jobs
        self._where = str(recording.runs[0].path)

    @cached_property
    def trials_result(self) -> Result:
        seed = ["random_seed"] if self._settings.epochs.equalise else []
        return self._steps.run(
            "trials",
            self._trials_step,
            settings=self._settings.dotted("channels", "filter", "epochs", *seed),
            inputs=[*map(fingerprint, companions.files_read(self._recording))],
        )

    @cached_property
    def noise_result(self) -> Result:
        given = self._noise_input
        paths = [given.path] if isinstance(given, BIDSFile) else []
        paths += companions.files_read(given) if isinstance(given, Recording) else []
        return self._steps.run(
            "noise",
            self._noise_step,
            settings=self._settings.dotted("noise"),
            needs=[self.trials_result],
            inputs=[*map(fingerprint, paths)],
        )

    @cached_property
    def head_result(self) -> Result:
        settings = self._settings.dotted("anatomy")
        return self._steps.run(
            "head", self._head_step, settings=settings, needs=[self.trials_result]
        )

    @cached_property
    def participant(self) -> Participant:
        whitener = self._job.work.array(
            "noise", [self.noise_result.record.key], lambda: self._estimate(Notes()).whitener
        )
        cortex = template_cortex(self.head_result.summary["sources"])
        positions = partial(self._head_positions, whitener, cortex.positions)
        return Participant(self._where, self._trials, whitener, cortex, positions, self._n_jobs)

    def _cut(self, notes: Notes) -> tuple[Trials, Summary]:
        settings = self._settings
        runs = open_runs(self._recording, notes)
        info, standard = common_info(runs, settings.channels, notes)
        trials = make_trials(
            runs, info, settings.filter, settings.epochs, settings.random_seed, notes
        )
        transforms = [run.info["dev_head_t"] for run in runs]
        return trials, {
            "standard_electrodes": standard,
            "device_to_head": [t and t["trans"].tolist() for t in transforms],
        }

    def _trials_step(self, files: StepFiles, notes: Notes, key: str) -> Summary:
        trials, geometry = self._cut(notes)
        self._job.work.put("trials", [key], trials.data)
        info, times = trials.info, trials.times
        cutter = make_cutter(info, times, self._settings.filter, self._settings.epochs)
        about = {"Description": "The average of each condition's kept trials", "Units": "SI"}
        channels = {kind: len(good_channels(info, [kind])) for kind in ("mag", "grad", "eeg")}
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
            "channels": {kind: count for kind, count in channels.items() if count},
            "bad_channels": list(info["bads"]),
            "projections": [p["desc"] for p in info["projs"] if "average" not in p["desc"].lower()],
            "conditions": {
                name: {
                    "kept": trials.count(trials.members(name)),
                    "dropped": reasons_dropped(trials.events_of(name)),
                }
                for name in trials.conditions
            },
        }

    @cached_property
    def _info(self) -> mne.Info:
        return mne.io.read_info(self.trials_result.path(self.trials_result.summary["evoked"]))

    @cached_property
    def _trials(self) -> Trials:
        result = self.trials_result
        summary = result.summary
        data = self._job.work.array(
            "trials", [result.record.key], lambda: self._cut(Notes())[0].data
        )
        times = np.linspace(*summary["window"], data.shape[2])
        baseline = None
        if summary["baseline"]:
            first, last = (int(np.argmin(np.abs(times - time))) for time in summary["baseline"])
            baseline = slice(first, last + 1)
        table = result.table(summary["table"], text_columns=["trial_type", "reason", "channels"])
        conditions = tuple(summary["conditions"])
        return Trials(
            self._info,
            times,
            baseline,
            data,
            table,
            conditions,
            summary["limits"],
            summary["are_averages"],
        )

    @cached_property
    def _noise_input(self) -> BIDSFile | Recording | None:
        return noise_input(self._recording, self._settings, self._info)

    def _estimate(self, notes: Notes) -> Noise:
        settings, trials, found = self._settings, self._trials, self._noise_input
        given: Supplied | NoiseRecording | None = None
        if isinstance(found, BIDSFile):
            given = Supplied(str(found.path), read_covariance(found))
            notes.remark(f"The noise covariance is that of {found.path.name}.")
        elif found:
            cutter = make_cutter(trials.info, trials.times, settings.filter, settings.epochs)
            given = NoiseRecording(open_runs(found, Notes()), cutter)
            notes.remark(f"The noise recording is {found.runs[0].path.name}.")
        return estimate_noise(trials, settings.noise.source, given, self._where, notes)

    def _noise_step(self, files: StepFiles, notes: Notes, key: str) -> Summary:
        noise, trials = self._estimate(notes), self._trials
        self._job.work.put("noise", [key], noise.whitener)
        curves = [
            pd.DataFrame({"condition": name, "time": trials.times}).assign(
                snr=signal_to_noise(noise.whitener @ trials.average(members), trials.count(members))
            )
            for name in trials.conditions
            if len(members := trials.members(name))
        ]
        found = self._noise_input
        extra = [found] if isinstance(found, BIDSFile) else found.runs if found else []
        sources = {"Sources": [*self._steps.sources, *map(self._job.output.uri, extra)]}
        return {
            "modalities": noise.modalities,
            "covariance": files.fif(
                partial(mne.write_cov, cov=noise.covariance),
                "cov",
                {"Description": "The noise covariance of one trial", "Units": "SI", **sources},
            ),
            "snr": files.table(
                pd.concat(curves),
                "snr",
                {
                    "condition": {"Description": "The condition averaged"},
                    "time": {"Description": "Time from the event", "Units": "s"},
                    "snr": {"Description": "Power of the whitened average; noise gives 1"},
                    **sources,
                },
            ),
        }

    def _head_step(self, files: StepFiles, notes: Notes, key: str) -> Summary:
        settings, facts, head = self._settings.anatomy, self.trials_result.summary, template_head()
        has_eeg, has_meg = "eeg" in facts["channels"], bool(facts["channels"].keys() - {"eeg"})
        n_sources = (20484 if has_meg else 5124) if settings.sources == "auto" else settings.sources
        fit = coregistration.coregister(
            head, self._info, facts["standard_electrodes"], self._where, notes
        )
        if has_eeg:
            notes.remark("The template has no outer skull, so that layer is approximated.")
        device_to_mri, position_of_run = [], [0] * len(self._recording.runs)
        if has_meg:
            device_to_mri, position_of_run = self._place_helmets(fit.head_to_mri, notes)
        transform = mne.Transform("head", "mri", fit.head_to_mri)
        about = {"Description": "From head to template coordinates", "Units": "m"}
        return {
            "transform": files.fif(partial(mne.write_trans, trans=transform), "trans", about),
            "points": files.table(fit.points, "points", coregistration.POINT_COLUMNS),
            "sources": n_sources,
            "fit": fit.method,
            "median_distance": fit.median_distance,
            "standard_electrodes": facts["standard_electrodes"],
            "has_eeg": has_eeg,
            "has_meg": has_meg,
            "electrodes_to_mri": fit.electrodes_to_mri.tolist(),
            "device_to_mri": [transform.tolist() for transform in device_to_mri],
            "position_of_run": position_of_run,
        }

    def _place_helmets(
        self, head_to_mri: np.ndarray, notes: Notes
    ) -> tuple[list[np.ndarray], list[int]]:
        """The distinct device-to-MRI transforms, and which of them each run has."""
        transforms = []
        sensors = coregistration.channel_positions(
            self._info, good_channels(self._info, ["mag", "grad"])
        )
        stored = self.trials_result.summary["device_to_head"]
        for file, device_to_head in zip(self._recording.runs, stored, strict=True):
            if device_to_head is None:
                raise DataError(
                    file.path,
                    "It does not say where the head was among the MEG sensors.",
                    "Set its device-to-head transform (dev_head_t) from the head coils.",
                )
            if np.allclose(device_to_head, np.eye(4)):
                notes.warn("The device-to-head transform is the identity: was the head localised?")
            transforms.append(head_to_mri @ device_to_head)
            placed = mne.transforms.apply_trans(transforms[-1], sensors)
            coregistration.check_helmet(template_head(), placed, str(file.path), notes)
        leaders, moved = coregistration.group_head_positions(
            transforms,
            template_cortex(1284).positions,
            self._settings.anatomy.head_position_tolerance,
        )
        distinct = sorted(set(leaders))
        if moved > 0:
            notes.remark(
                f"Between runs the cortex moved by up to {1000 * moved:.1f} mm in the helmet. The "
                f"{len(leaders)} runs have {counted(len(distinct), 'forward model')}; only the "
                "sensor averages are pooled over head positions."
            )
        return [transforms[run] for run in distinct], [distinct.index(run) for run in leaders]

    def _head_positions(self, whitener: np.ndarray, sources: np.ndarray) -> list[HeadPosition]:
        settings, facts = self._settings.anatomy, self.head_result.summary
        conductor = Conductor(
            template_head(),
            self._job.work,
            settings.conductivity,
            settings.meg_model,
            n_jobs=self._n_jobs,
            shared_jobs=self._job.nprocs,
        )
        position_of_trial = np.array(facts["position_of_run"])[self._trials.column("run") - 1]
        electrodes_to_mri = np.array(facts["electrodes_to_mri"])
        positions = []
        for index in np.unique(position_of_trial):
            device_to_mri = np.array(facts["device_to_mri"][index]) if facts["has_meg"] else None
            gain = conductor.gain(self._info, sources, electrodes_to_mri, device_to_mri)
            whitened = _whiten_gain(gain, whitener, self._n_jobs)
            positions.append(HeadPosition(np.flatnonzero(position_of_trial == index), whitened))
        return positions


def noise_input(
    recording: Recording, settings: Settings, info: mne.Info | None = None
) -> BIDSFile | Recording | None:
    """The covariance file or the recording that the noise comes from, if not from the trials."""
    source = settings.noise.source
    if source == "empty-room":
        return companions.empty_room(recording, info and info["meas_date"])
    if source == "rest":
        return companions.rest_recording(recording, settings.noise.rest_task)
    supplied = companions.supplied_covariance(recording) if source in ("auto", "supplied") else None
    if source == "supplied" and not supplied:
        raise MissingInputError(
            recording.runs[0].path.parent,
            "It has no _cov.fif file for this recording.",
            "Add one, or choose another noise.source.",
        )
    return supplied


def _whiten_gain(gain: np.ndarray, whitener: np.ndarray, n_jobs: int) -> np.ndarray:
    out = np.empty((len(gain), 3, len(whitener)), np.float32)

    def fill(block: slice) -> None:
        rows = gain[block].reshape(-1, gain.shape[2])
        out[block] = (rows @ whitener.T).reshape(out[block].shape)

    map_blocks(fill, len(gain), 1024, n_jobs)
    return out

"""Writes one recording in each of the formats, with the sidecars of a BIDS dataset."""

import json
import struct

import mne
import numpy as np
import pandas as pd
from mne.transforms import apply_trans
from scipy.io import loadmat, savemat
from scipy.spatial.transform import Rotation

from bids_app.inputs.layout.filters import Filters
from bids_app.inputs.layout.index import index_dataset
from bids_app.inputs.signals.read import open_runs
from bids_app.notes import Notes
from bids_app.simulation.writing import describe_study

STEM = "sub-01_task-touch"
TO_ALS = np.array([[0.0, 1, 0], [-1, 0, 0], [0, 0, 1]])
LANDMARKS = ("nasion", "lpa", "rpa")


def opened(root, *derivatives, conditions=()):
    """The first recording's first run, and what was said on opening it."""
    notes = Notes()
    recording = index_dataset(root, derivatives, Filters()).recordings[0]
    return open_runs(recording, notes, conditions)[0], notes


def index(root, *names, filters=None):
    """The recordings, once empty MEG files of these names have been added."""
    for name in names:
        path = root.joinpath(
            *[p for p in name.split("_") if p[:4] in ("sub-", "ses-")], "meg", name
        )
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    return index_dataset(root, [], filters or Filters(), validate=False).recordings


def run_names(recording):
    return [file.path.name for file in recording.runs]


def snapshot(root):
    return {
        path: (path.lstat().st_mtime_ns, path.is_file() and path.read_bytes())
        for path in [root, *root.rglob("*")]
    }


def locations(info):
    return np.array([channel["loc"][:3] for channel in info["chs"]])


def write_table(path, **columns):
    pd.DataFrame(columns).to_csv(path, sep="\t", index=False, na_rep="n/a")
    return path


def write_dataset(raw, root, form):
    """`form` is a key of WRITERS. Returns the signal file."""
    datatype = "meg" if "meg" in raw else "eeg"
    folder = root / "sub-01" / datatype
    folder.mkdir(parents=True)
    describe_study(root, raw=(form, datatype) != ("fif", "eeg"))
    extension, write = WRITERS[form]
    write(raw, path := folder / f"{STEM}_{datatype}{extension}")
    marks = raw.annotations
    write_table(
        folder / f"{STEM}_events.tsv", onset=marks.onset, duration=0, trial_type=marks.description
    )
    if form in ("edf", "bdf", "brainvision"):
        write_electrodes(folder, raw.ch_names, locations(raw.info))
        measured = raw.get_montage().get_positions()
        write_systems(
            folder,
            EEGCoordinateSystem="CapTrak",
            EEGCoordinateUnits="m",
            AnatomicalLandmarkCoordinates={name: measured[name] for name in LANDMARKS},
        )
    return path


def write_electrodes(folder, names, places, name="sub-01_electrodes.tsv"):
    return write_table(folder / name, name=names, **dict(zip("xyz", places.T, strict=True)))


def write_systems(folder, name="sub-01_coordsystem.json", **content):
    (folder / name).write_text(json.dumps(content, default=list, indent=1))


def _export(raw, path):
    mne.export.export_raw(path, raw)


def write_eeglab(signal, path, fdt=False, nested=False, nose="+X"):
    """Continuous data or epochs; `nested` as EEGLAB saved them before 2021."""
    mne.export.export_raw(path, signal) if hasattr(signal, "n_times") else signal.export(path)
    content = {k: v for k, v in loadmat(path).items() if not k.startswith("__")}
    measured = signal.get_montage().get_positions()
    points = measured["ch_pos"] | {"Nz": measured["nasion"], "LPA": measured["lpa"]}
    points["RPA"] = measured["rpa"]
    places = 1000 * np.array([*points.values()]) @ {"+X": TO_ALS, "+Y": np.eye(3)}[nose].T
    table = np.rec.fromarrays([[*points], *places.T], names=["labels", "X", "Y", "Z"])
    content |= {"chanlocs": table[:-3], "chaninfo": {"nosedir": nose, "nodatchans": table[-3:]}}
    if fdt:
        content["data"].astype("<f4").ravel("F").tofile(path.with_suffix(".fdt"))
        content["data"] = "its name before BIDS.fdt"
    savemat(path, {"EEG": content} if nested else content, appendmat=False)


_COIL = np.dtype([("place", ">f8", 4), ("normal", ">f8", 4), ("rest", "V16")])
_SENSOR = np.dtype(
    [("kind", ">i2"), ("_", "V6"), ("gains", ">f8", 4), ("__", "V8"), ("coils", _COIL, 16)]
)


def write_ctf(raw, path):
    """In trials of a second. The coils sit on the landmarks; the head shape lies beside it."""
    path.mkdir()
    rate, count, step = int(raw.info["sfreq"]), raw.info["nchan"], 1e-18
    trials = raw.n_times // rate
    # CTF's dewar axes are turned by 45° from those that MNE uses, and start higher.
    turn = Rotation.from_euler("z", -45, degrees=True)
    sensors = np.zeros(count, _SENSOR)
    sensors["kind"], sensors["gains"] = 5, [1 / step, 1, 1, 0]
    frames = np.array([channel["loc"] for channel in raw.info["chs"]])
    sensors["coils"]["place"][:, 0, :3] = 100 * turn.apply(frames[:, :3] - [0, 0, 0.19])
    sensors["coils"]["normal"][:, 0, :3] = -turn.apply(frames[:, 9:])  # a positive gain flips it
    header = bytearray(1846)
    header[:7] = b"MEG41RS"
    struct.pack_into(">ih2xddh", header, 1288, rate, count, rate, trials, trials)
    names = b"".join(name.encode().ljust(32, b"\0") for name in raw.ch_names)
    weights = struct.pack(">h32s4s", 1, names[:32], b"G1BR") + bytes(1956)  # MNE needs one row
    (path / f"{path.stem}.res4").write_bytes(header + names + sensors.tobytes() + weights)
    counts = np.round(raw.get_data() / step).astype(">i4").reshape(count, trials, rate)
    (path / f"{path.stem}.meg4").write_bytes(b"MEG41CP\0" + counts.swapaxes(0, 1).tobytes())
    measured, to_device = raw.get_montage().get_positions(), _to_device(raw)
    coils = np.array([measured[name] for name in LANDMARKS])
    coils = {"dewar": turn.apply(apply_trans(to_device, coils) - [0, 0, 0.19]), "head": coils}
    coils["head"] = coils["head"] @ TO_ALS.T
    (path / f"{path.stem}.hc").write_text(
        "".join(
            f"measured {name} coil position relative to {frame} (cm):\n"
            + "".join(f"\t{axis} = {100 * at:.6f}\n" for axis, at in zip("xyz", place, strict=True))
            for frame, places in coils.items()
            for name, place in zip(("nasion", "left ear", "right ear"), places, strict=True)
        )
    )
    shape = 100 * measured["hsp"] @ TO_ALS.T
    lines = [f"{number}\t\t{x:.6f}\t{y:.6f}\t{z:.6f}" for number, (x, y, z) in enumerate(shape)]
    (path.parent / "sub-01_headshape.pos").write_text("\n".join([str(len(shape)), *lines]))


def _to_device(raw):
    return np.linalg.inv(raw.info["dev_head_t"]["trans"])


def _kit_file(sections):
    """A directory of 30 entries, then the sections by their number in it."""
    directory, body = [(0, 16, 30, 30)], b""
    for number in range(1, 30):
        directory.append((30 * 16 + len(body), 64 * (number == 4), 0, 0))
        body += sections.get(number, b"")
    return np.array(directory, "<i4").tobytes() + body


def kit_coils(raw):
    """Five of the head points, far apart."""
    shape = raw.get_montage().get_positions()["hsp"]
    return shape[[*shape.argmax(axis=0), *shape.argmin(axis=0)[:2]]]


def write_kit_markers(raw, path, shift=(0, 0, 0)):
    places = (apply_trans(_to_device(raw), kit_coils(raw)) + shift) @ TO_ALS.T
    markers = b"".join(struct.pack("<4i6d", 0, 0, 0, 1, 0, 0, 0, *place) for place in places)
    path.write_bytes(_kit_file({12: bytes(260) + struct.pack("<i", 5) + markers}))


def write_kit(raw, path):
    """With markers, and with points as a digitiser gives them: in its own frame, in mm."""
    count, step = raw.info["nchan"], 1e-18
    system = bytearray(736)
    struct.pack_into("<3i", system, 0, 2, 4, 0)
    struct.pack_into("<i", system, 268, count)
    struct.pack_into("<d3i", system, 716, 2.0**32, 0, 32, 32)  # a count is a volt
    channels = b""
    for channel in raw.info["chs"]:
        place, (x, y, z) = TO_ALS @ channel["loc"][:3], TO_ALS @ channel["loc"][9:]
        angles = np.degrees([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)])
        channels += struct.pack("<i5d", 2, *place, *angles).ljust(64, b"\0")
    sections = {
        **{1: bytes(system), 4: channels, 5: struct.pack("<2d", 0, step) * count, 7: bytes(4)},
        8: struct.pack("<id2i", 1, raw.info["sfreq"], raw.n_times, raw.n_times),
        9: np.round(raw.get_data().T / step).astype("<i4").tobytes(),
    }
    path.write_bytes(_kit_file(sections))
    write_kit_markers(raw, path.with_name(f"{STEM}_markers.mrk"))
    measured = raw.get_montage().get_positions()
    turn = Rotation.from_rotvec([0.3, -1.0, 2.0])
    for name, points in {
        "ELP": np.r_[[measured[name] for name in LANDMARKS], kit_coils(raw)],
        "HSP": measured["hsp"],
    }.items():
        np.savetxt(
            path.with_name(f"sub-01_acq-{name}_headshape.pos"),
            1000 * turn.apply(points) + [40, -70, 10],
            header="Ascii stylus data file",
            comments="% ",
        )


def as_kit(raw):
    """The array with KIT's coils and channel names, and with head coils."""
    raw = raw.copy().rename_channels({n: f"MEG {k:03d}" for k, n in enumerate(raw.ch_names, 1)})
    for channel in raw.info["chs"]:
        channel["coil_type"] = mne.io.constants.FIFF.FIFFV_COIL_KIT_GRAD
    measured = raw.get_montage().get_positions()
    points = {name: measured[name] for name in (*LANDMARKS, "hsp")}
    montage = mne.channels.make_dig_montage(**points, hpi=kit_coils(raw), coord_frame="head")
    return raw.set_montage(montage)


WRITERS = {
    "fif": (".fif", lambda raw, path: raw.save(path)),
    "edf": (".edf", _export),
    "bdf": (".bdf", _export),
    "brainvision": (".vhdr", _export),
    "eeglab": (".set", write_eeglab),
    "eeglab with fdt": (".set", lambda raw, path: write_eeglab(raw, path, fdt=True, nose="+Y")),
    "eeglab before 2021": (".set", lambda raw, path: write_eeglab(raw, path, nested=True)),
    "ctf": (".ds", write_ctf),
    "kit": (".con", write_kit),
    "kit sqd": (".sqd", write_kit),
}

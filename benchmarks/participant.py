"""One whole MEG participant, from the command to the report."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from bids_app.anatomy.forward.conductor import ArrayCache
from bids_app.simulation.study import Study
from bids_app.simulation.writing import Form, write_study
from validation.harness import PAPER, Row, run_command

HEADER = ("Input", "Seconds", "trials", "noise", "head", "activation", "ersp", "report", "Peak GB")

_MANY = {"touch": 1000}
_CASES: dict[str, tuple[Study, Form]] = {
    "100 epochs": (PAPER, "epochs"),
    "1,000 epochs": (replace(PAPER, trials=_MANY), "epochs"),
    "1,000 trials, continuous": (replace(PAPER, trials=_MANY), "cleaned"),
    "1,000 epochs of rank 306": (replace(PAPER, trials=_MANY, meg_rank=None), "epochs"),
    "4 head positions × 250": (
        replace(PAPER, trials={"touch": 250}, runs=4, head_movement=(0, 0, -0.004)),
        "epochs",
    ),
}


def rows(folder: Path, cache: ArrayCache) -> Iterator[Row]:
    for index, (name, (study, form)) in enumerate(_CASES.items()):
        data, output = (
            write_study(study, folder / f"in{index}", cache, form),
            folder / f"out{index}",
        )
        settings = ["epochs.window=[-0.248,0.748]", "activation.window=[-0.248,0.748]"]
        settings += ["filter.lowpass=40"] if form == "cleaned" else []
        seconds, peak = run_command(data, output, "participant", "--nprocs", 2, "--set", *settings)
        log = next(output.glob("logs/*.log")).read_text("utf-8")
        steps = [f"{float(took):.1f}" for took in re.findall(r"took ([\d.]+) s", log)]
        yield Row([name, f"{seconds:.1f}", *steps, f"{peak:.2f}"], peak < 2)

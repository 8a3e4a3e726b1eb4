"""The `cortistat-demo` command."""

import sys
from collections.abc import Sequence

from rich.table import Table

from bids_app.cli import main as cortistat
from bids_app.cli.parser import Parser, count, path
from bids_app.cli.terminal import stdout
from bids_app.errors import CannotWriteError
from bids_app.workflow.execution.environment import prepare_libraries

_MARKER = "cortistat-demo.toml"


def main(arguments: Sequence[str] | None = None) -> int:
    return cortistat.exit_code_of(lambda: _run(sys.argv[1:] if arguments is None else arguments))


def _run(words: Sequence[str]) -> int:
    parser = Parser(
        prog="cortistat-demo",
        description="Simulate a small study with known answers, and run both levels on it.",
    )
    parser.add_argument("folder", metavar="DIR", type=path, help="for the study and its results")
    parser.add_argument("--nprocs", metavar="N", type=count, help="CPUs to use")
    options = parser.parse_args(words)
    folder = options.folder
    prepare_libraries([folder, folder.parent])

    from bids_app.simulation import demo
    from bids_app.simulation.coupling import write_states
    from bids_app.simulation.writing import write_study
    from bids_app.storage.atomic import write_text  # slow, and not needed for --help
    from bids_app.storage.cache import WorkFolder

    data, output, settings = folder / "bids", folder / "results", folder / _MARKER
    if not settings.exists() and (data.exists() or output.exists()):
        raise CannotWriteError(
            folder, "It holds 'bids' or 'results' that are not the demo's.", "Choose a new folder."
        )
    write_text(settings, demo.SETTINGS)
    console = stdout()
    console.print(f"Simulating {demo.STUDY.participants} participants in {data}")
    write_states(demo.SLEEP, data, WorkFolder(output / "work"))
    write_study(demo.STUDY, data, WorkFolder(output / "work"), "raw")
    shared = ["--nprocs", str(options.nprocs)] if options.nprocs else []
    for level in (["participant", "--config", str(settings)], ["group"]):
        console.line()
        console.print(f"$ cortistat {' '.join([str(data), str(output), *level])}", style="bold")
        if code := cortistat.main([str(data), str(output), *level, *shared]):
            return code
    table = Table(*demo.COLUMNS, title="\nWhat was planted, and what was found", box=None)
    for row in demo.compare_with_truth(output):
        table.add_row(*row)
    console.print(table)
    console.line()
    console.print(f"Open the report: {output / 'group.html'}", style="bold")
    return 0

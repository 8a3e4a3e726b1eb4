"""The `cortistat` command."""

import io
import sys
from collections.abc import Callable, Sequence

from bids_app.cli.parser import build_parser
from bids_app.cli.terminal import show_error, stderr
from bids_app.errors import INTERRUPTED, CortistatError


def main(arguments: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if arguments is None else arguments)

    def run() -> int:
        options = build_parser().parse_args(words)
        from bids_app.cli.levels import run_level  # slow, and not needed for --help

        return run_level(options, words)

    return exit_code_of(run)


def exit_code_of(run: Callable[[], int]) -> int:
    """A user's mistake gets one message and no traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # an ASCII terminal cannot show λ or µ
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return run()
    except CortistatError as error:
        show_error(error)
        return error.exit_code
    except KeyboardInterrupt:
        stderr().print("Interrupted. Finished steps are kept; run again to go on.")
        return INTERRUPTED

"""Writes the table of docs/validation.md; or, given its name, prints one detailed check."""

import argparse
import os
import pkgutil
import runpy
import sys
from pathlib import Path

from threadpoolctl import threadpool_limits

from validation import details
from validation.evidence import gather
from validation.pages import DOCS, write_into
from validation.table import shortfalls, table_of

_LEDGERS = DOCS.parent / ".validation"


def main() -> int:
    checks = [module.name for module in pkgutil.iter_modules(details.__path__)]
    parser = argparse.ArgumentParser("python -m validation", description=__doc__)
    parser.add_argument("check", nargs="?", choices=checks)
    parser.add_argument("parts", nargs="*", help="of that check; all by default")
    parser.add_argument("--null", type=_count, default=100, help="how many null studies")
    parser.add_argument("--planted", type=_count, default=20, help="how many planted studies")
    asked = parser.parse_args()
    if asked.check:
        sys.argv[1:] = asked.parts
        runpy.run_module(f"{details.__name__}.{asked.check}", run_name="__main__", alter_sys=True)
        return 0

    real_data = None
    if folder := os.environ.get("CORTISTAT_TEST_DATA"):
        real_data = Path(folder).resolve()
        if not (real_data / "objects").is_dir():
            parser.error(f"CORTISTAT_TEST_DATA: no recordings in {real_data}. Mend it or unset it.")
    else:
        print("CORTISTAT_TEST_DATA is not set, so the table will have no real recordings.")
    with threadpool_limits(1):
        evidence = gather(_LEDGERS, asked.null, asked.planted, real_data)
    print(f"\n{(table := table_of(evidence))}")
    write_into(DOCS / "validation.md", "evidence", table)
    for text in (missed := list(shortfalls(evidence))):
        print(f"MISSED {text}")
    return int(bool(missed))


def _count(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("it should be 1 or more")
    return int(text)


if __name__ == "__main__":
    sys.exit(main())

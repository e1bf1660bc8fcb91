#!/usr/bin/env python3
"""Run the paper's simulation study and its experiment, and write their tables and figures. See docs/paper.md."""

import argparse
import os
import sys
from importlib.util import find_spec
from pathlib import Path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "data",
        nargs="?",
        help="a store, or a folder with the plain files plants.*, power.* and weather.* "
        "(default: dacon_ewp under $FLEETPV_DATA or ../shared, else a simulated fleet)",
    )
    parser.add_argument("--out", type=Path, default=Path("paper-results"), help="default: paper-results")
    parser.add_argument("--plant", action="append", default=[], help="may be repeated (default: the first eight)")
    parser.add_argument(
        "--weather", choices=["observed", "as-issued", "latest"], help="default: observed if there is any, else latest"
    )
    parser.add_argument("--quick", action="store_true", help="the last 90 days, 2 noise draws, 3 starts of a network")
    given = parser.parse_args()
    if find_spec("fleetpv") is None:
        restart_in_environment()

    from paper.report import reproduce

    from fleetpv import InputError, StoreError

    try:
        reproduce(given.data, given.out, given.plant, given.weather, given.quick)
    except (InputError, StoreError) as error:
        parser.exit(2 if isinstance(error, InputError) else 1, f"{error}\n")


def restart_in_environment() -> None:
    """Set up the clone's .venv as the other scripts do, and start again in it."""
    script = Path(__file__).resolve()
    if Path(sys.prefix).resolve() == (script.parents[1] / ".venv").resolve():
        sys.exit(f"{sys.prefix} lacks fleetpv. Delete that folder and try again.")
    shell = 'set -euo pipefail; source "$1"; shift; use_environment; exec python "$@"'
    os.execvp("bash", ["bash", "-c", shell, "bash", str(script.with_name("environment")), str(script), *sys.argv[1:]])


if __name__ == "__main__":
    main()

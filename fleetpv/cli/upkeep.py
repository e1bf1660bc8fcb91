"""The commands that keep a store in order."""

from dataclasses import asdict
from typing import Annotated

from typer import Exit, Option

from fleetpv.cli.options import Json, Store
from fleetpv.cli.terminal import counted, number, progress_bars, say, show_json

_MOST_FILES = 10


def prune(
    store: Store,
    keep_forecasts: Annotated[
        int, Option(metavar="DAYS", help="Keep every forecast for so long, and then one a month.")
    ] = 90,
    keep_parameters: Annotated[
        int, Option(metavar="DAYS", help="Keep every day's parameters for so long, and then one day a month.")
    ] = 90,
    drop_before: Annotated[
        str | None,
        Option(metavar="DAY", help="Delete earlier readings and weather. The models learn anew without them."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Thin out old forecasts and parameters, and merge small pieces."""
    from fleetpv.operations.upkeep import pruning

    with progress_bars() as progress:
        result = pruning.prune(
            store,
            keep_forecasts=keep_forecasts,
            keep_parameters=keep_parameters,
            drop_before=drop_before,
            progress=progress,
        )
    if as_json:
        show_json(asdict(result))
        return
    say(
        f"Removed {counted(result.forecasts_removed, 'forecast')}, {counted(result.parameter_days_removed, 'day')} "
        f"of parameters and {counted(result.checkpoints_removed, 'checkpoint')}."
    )
    say(f"The store now takes {number(result.bytes_after / 1e6, 1)} MB.")


def verify(
    store: Store,
    repair: Annotated[bool, Option("--repair", help="Mend what can be mended without losing data.")] = False,
    drop: Annotated[
        list[str] | None,
        Option(metavar="GROUP", help="Give up a damaged group of readings, weather or a forecast. May be repeated."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Check every file of a store, and say what to do about any that is damaged or missing."""
    from fleetpv.operations.upkeep import verification

    with progress_bars() as progress:
        result = verification.verify(store, repair=repair, drop=drop or (), progress=progress)
    if as_json:
        show_json({"ok": result.ok, **asdict(result)})
    else:
        for path in result.repaired:
            say(f"Dropped {path}." if "/" in path else f"Restored {path}.")
        for remedy in dict.fromkeys(problem.remedy for problem in result.problems):
            problems = [problem for problem in result.problems if problem.remedy == remedy]
            for problem in problems[:_MOST_FILES]:
                say(f"{problem.file} is {problem.fault}.")
            if len(problems) > _MOST_FILES:
                say(f"So are {counted(len(problems) - _MOST_FILES, 'other file')}, which --json lists.")
            say(f"  {remedy}")
        verdict = "The store is whole." if result.ok else f"Found {counted(len(result.problems), 'problem')}."
        say(f"Read {counted(result.groups, 'group')}. {verdict}")
    if not result.ok:
        raise Exit(1)

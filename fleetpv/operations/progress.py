"""How long work reports on itself."""

from collections.abc import Callable

#: Called with what is being done and the share of it that is complete.
Progress = Callable[[str, float], None]
#: Called with the share of one piece of work that is complete.
Report = Callable[[float], None]


def silent(task: str, share: float) -> None:
    """Report nothing."""


def part_of(progress: Progress, task: str, done: float, size: float) -> Report:
    """Report on a part of a task, which starts when the share ``done`` is complete."""
    return lambda share: progress(task, done + share * size)

"""Computing graphs on local threads or on a Dask cluster."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import dask
from dask.system import CPU_COUNT

from fleetpv.engine.graph import Lazy
from fleetpv.errors import InputError
from fleetpv.operations.progress import Report


class Runner:
    """Local threads: those of ``pool``, or else Dask's own."""

    is_local = True

    def __init__(self, pool: ThreadPoolExecutor | None = None) -> None:
        self._options = {"scheduler": "threads", "pool": pool, "optimize_graph": False}

    def compute(self, *tasks: Lazy, report: Report | None = None) -> tuple[Any, ...]:
        return tuple(dask.compute(*tasks, callbacks=_callbacks(report), **self._options))

    def hold(self, *tasks: Lazy, report: Report | None = None) -> list[Lazy]:
        """Compute tasks and keep the results where they were made, for later graphs."""
        return list(dask.persist(*tasks, callbacks=_callbacks(report), **self._options))


@contextmanager
def running_on(scheduler: str | None) -> Iterator[Runner]:
    """When the block ends, no further task starts, and on local threads none is still running."""
    if scheduler is None:
        with ThreadPoolExecutor(dask.config.get("num_workers", None) or CPU_COUNT, "fleetpv") as pool:
            yield Runner(pool)
        return
    try:
        from fleetpv.operations.cluster import connected
    except ImportError:
        raise InputError("--scheduler needs the cluster extra: pip install 'fleetpv[cluster]'.") from None
    with connected(scheduler) as runner:
        yield runner


def _callbacks(report: Report | None) -> list[tuple[Any, ...]] | None:
    """For one computation alone: a registered callback would also hear of other threads' graphs."""
    if report is None:
        return None

    def after(key: Any, result: Any, graph: Any, state: Any, worker: Any) -> None:
        done = len(state["finished"])
        report(done / (done + sum(len(state[kind]) for kind in ("ready", "waiting", "running"))))

    return [(None, None, None, after, None)]

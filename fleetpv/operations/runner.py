"""Computing graphs on local threads or on a Dask cluster."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any

import dask
from dask.callbacks import Callback

from fleetpv.engine.graph import Lazy
from fleetpv.errors import InputError, StoreError


@dataclass(frozen=True)
class Runner:
    client: Any = None

    def compute(self, *tasks: Lazy, report: Callable[[float], None] | None = None) -> tuple[Any, ...]:
        with self._watch(report):
            return tuple(dask.compute(*tasks, scheduler=self.client or "threads", optimize_graph=False))

    def hold(self, *tasks: Lazy, report: Callable[[float], None] | None = None) -> list[Lazy]:
        """Compute tasks and keep the results where they were made, for later graphs."""
        if self.client is not None:
            return list(self.client.persist(list(tasks), optimize_graph=False))
        with self._watch(report):
            return list(dask.persist(*tasks, scheduler="threads", optimize_graph=False))

    def _watch(self, report: Callable[[float], None] | None) -> AbstractContextManager[Any]:
        if report is None or self.client is not None:
            return nullcontext()

        def after(key: Any, result: Any, graph: Any, state: Any, worker: Any) -> None:
            done = len(state["finished"])
            report(done / (done + sum(len(state[kind]) for kind in ("ready", "waiting", "running"))))

        watcher: AbstractContextManager[Any] = Callback(posttask=after)
        return watcher


@contextmanager
def running_on(scheduler: str | None) -> Iterator[Runner]:
    if scheduler is None:
        yield Runner()
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs the cluster extra: pip install 'fleetpv[cluster]'.") from None
    try:
        client = Client(scheduler, set_as_default=False)
    except OSError as error:
        raise StoreError(f"No Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        yield Runner(client)

"""Running a few tasks on the active joblib back end, with as little delay as it allows.

A batch of queries may last only tens of milliseconds, so the 10 ms at which joblib polls for
results would cost much of what a second worker gains.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import joblib

from lp_resolve_agent.sampling._values import package_and_name

_RECOUNT_SECONDS = 1.0  # how often a cluster is asked for its size
_LONGEST_WAIT = 0.05  # seconds between two looks at the tasks, if no signal of progress comes


class _Census(NamedTuple):
    """The size of a cluster when it was last asked."""

    cluster: Any
    time: float
    workers: int


class _Parallel(joblib.Parallel):
    """Says at once when its tasks end."""

    def __init__(self, n_jobs: int | None, return_as: str) -> None:
        super().__init__(n_jobs, return_as=return_as, batch_size=1, pre_dispatch="all")
        self._progress = threading.Event()

    def print_progress(self) -> None:
        super().print_progress()
        self._progress.set()

    def wait(self, tasks: int) -> None:
        """Return when the tasks are done or one has failed."""
        while self.n_completed_tasks < tasks and not getattr(self, "_aborting", True):
            self._progress.wait(_LONGEST_WAIT)
            self._progress.clear()


def _chosen() -> Any:
    """The back end that the user has set, if any. Otherwise joblib makes a new one each time."""
    first, _ = joblib.parallel.get_active_backend()
    second, _ = joblib.parallel.get_active_backend()
    return first if first is second else None


def _is_dask(backend: Any) -> bool:
    return package_and_name(type(backend)) == ("joblib", "DaskDistributedBackend")


class Dispatcher:
    """Gives tasks to whichever back end is active at each call.

    Attributes:
        interrupt: A Ctrl-C that came while tasks ran. They are waited for, so that their steps are
            kept and counted; a second one is raised.
    """

    def __init__(self, n_jobs: int | None) -> None:
        self._n_jobs = n_jobs
        self.interrupt: KeyboardInterrupt | None = None
        self._census = _Census(cluster=None, time=0.0, workers=0)
        self._futures: list[Any] = []
        self._pool: _Parallel | None = None  # kept open, as opening it costs more than a call
        self._pool_backend: Any = None

    @property
    def retries(self) -> bool:
        """Whether the back end itself runs a task again when its worker dies."""
        return _is_dask(_chosen())

    def count(self) -> int:
        """How many tasks can run at once, or 0 if the back end would run them in this process."""
        backend = _chosen()
        if not _is_dask(backend):
            count = joblib.effective_n_jobs(self._n_jobs)
            return count if count > 1 else 0
        is_stale = time.monotonic() > self._census.time + _RECOUNT_SECONDS
        if self._census.cluster is not backend or is_stale:
            count = max(backend.effective_n_jobs(self._n_jobs), 1)
            self._census = _Census(backend, time.monotonic(), count)
        return self._census.workers

    def answers(self, function: Callable[..., Any], calls: list[tuple[Any, ...]]) -> Iterator[Any]:
        """The results of the calls, in order."""
        backend = _chosen()
        if _is_dask(backend):
            yield from self._from_cluster(backend, function, calls)
            return
        if backend is not self._pool_backend:
            self.close()
        try:
            yield from self._from_pool(backend, function, calls)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Let go of the workers. joblib's own stay for a while, to serve its next user."""
        pool = self._pool
        self._pool = None
        if pool is not None:
            pool.__exit__(None, None, None)

    def _from_pool(
        self, backend: Any, function: Callable[..., Any], calls: list[tuple[Any, ...]]
    ) -> Iterator[Any]:
        """Run the calls through joblib's ``Parallel``, which is opened if need be."""
        if self._pool is None:
            streams = backend is None or backend.supports_return_generator
            self._pool = _Parallel(self._n_jobs, "generator" if streams else "list").__enter__()
            self._pool_backend = backend
        answers = self._pool([joblib.delayed(function)(*arguments) for arguments in calls])
        try:
            self._pool.wait(len(calls))
        except KeyboardInterrupt as interrupt:
            self.interrupt = interrupt
        return iter(answers)

    def _from_cluster(
        self, cluster: Any, function: Callable[..., Any], calls: list[tuple[Any, ...]]
    ) -> Iterator[Any]:
        """Submit to the back end's client, as joblib would wait for ever on a task that kills."""
        client = cluster.client
        options = cluster.submit_kwargs | {"pure": False}
        # The last futures are dropped only now: Dask holds a message back just after another.
        self._futures = client.map(function, *zip(*calls, strict=True), **options)
        try:
            return iter(client.gather(self._futures))
        except KeyboardInterrupt as interrupt:
            self.interrupt = interrupt
            return iter(client.gather(self._futures))

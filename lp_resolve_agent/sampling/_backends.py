"""Running a few tasks on the active joblib back end, with as little delay as it allows.

A batch of queries may last only tens of milliseconds, so the 10 ms at which joblib polls for
results would cost much of what a second worker gains.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import joblib

from lp_resolve_agent.sampling._sandbox import title

_RECOUNT_SECONDS = 1.0  # how often a cluster is asked for its size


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
            self._progress.wait(0.05)
            self._progress.clear()


def _cluster() -> Any:
    """The active back end, if it is Dask's."""
    backend, _ = joblib.parallel.get_active_backend()
    return backend if title(type(backend)) == ("joblib", "DaskDistributedBackend") else None


class Dispatcher:
    """Gives tasks to whichever back end is active at each call.

    Attributes:
        interrupt: A Ctrl-C that came while tasks ran. They are waited for, so that their steps are
            kept and counted; a second one is raised.
    """

    def __init__(self, n_jobs: int | None) -> None:
        self._n_jobs = n_jobs
        self.interrupt: KeyboardInterrupt | None = None
        self._counted: tuple[Any, float, int] = (None, 0.0, 0)  # a cluster, when, and its size
        self._futures: list[Any] = []

    @property
    def retries(self) -> bool:
        """Whether the back end itself runs a task again when its worker dies."""
        return _cluster() is not None

    def count(self) -> int:
        """How many tasks can run at once, or 0 if the back end would run them in this process."""
        cluster = _cluster()
        if cluster is None:
            count = joblib.effective_n_jobs(self._n_jobs)
            return count if count > 1 else 0
        known, when, count = self._counted
        if known is not cluster or time.monotonic() > when + _RECOUNT_SECONDS:
            count = max(cluster.effective_n_jobs(self._n_jobs), 1)
            self._counted = cluster, time.monotonic(), count
        return count

    def answers(self, function: Callable[..., Any], calls: list[tuple[Any, ...]]) -> Iterator[Any]:
        """The results of the calls, in order."""
        cluster = _cluster()
        if cluster is not None:
            return self._from_cluster(cluster, function, calls)
        jobs = [joblib.delayed(function)(*arguments) for arguments in calls]
        try:
            parallel = _Parallel(self._n_jobs, "generator")
        except ValueError:  # a back end that only gives lists
            return iter(_Parallel(self._n_jobs, "list")(jobs))
        answers = parallel(jobs)
        try:
            parallel.wait(len(jobs))
        except KeyboardInterrupt as interrupt:
            self.interrupt = interrupt
        return answers

    def _from_cluster(
        self, cluster: Any, function: Callable[..., Any], calls: list[tuple[Any, ...]]
    ) -> Iterator[Any]:
        """Submit to the back end's client, as joblib would wait for ever on a task that kills."""
        client, options = cluster.client, cluster.submit_kwargs | {"pure": False}
        # The last futures are dropped only now: Dask holds a message back just after another.
        self._futures = client.map(function, *zip(*calls, strict=True), **options)
        try:
            return iter(client.gather(self._futures))
        except KeyboardInterrupt as interrupt:
            self.interrupt = interrupt
            return iter(client.gather(self._futures))

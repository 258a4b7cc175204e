"""Queries on joblib's workers, each of which keeps its own copy of the environment."""

from __future__ import annotations

import itertools
import pickle
import threading
import traceback
import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor
from typing import Any, NamedTuple

import cloudpickle
import joblib

from lp_resolve_agent.errors import SamplingError
from lp_resolve_agent.sampling._meter import Meter
from lp_resolve_agent.sampling._stepper import Block, Outcome, Plan, Replayer, Stepper, run
from lp_resolve_agent.sampling._values import failure

_BLOCKS_A_TASK = 16  # bounds the work that a killed worker loses and an interrupt waits for
_ATTEMPTS = 3
_PLANS_KEPT = 4

# On a worker: the environments that are not in use, by model. Its threads never share one.
_idle: dict[str, list[Stepper | Replayer]] = {}
_idle_lock = threading.Lock()


class _Done(NamedTuple):
    outcomes: list[Outcome]
    steps: int
    error: BaseException | None


def _work(token: str, plan: bytes | None, blocks: bytes) -> bytes | None:
    """Run blocks on this worker's environment; give None if it has none and no plan came."""
    with _idle_lock:
        stepper = _idle[token].pop() if _idle.get(token) else None
    try:
        if stepper is None:
            if plan is None:
                return None
            stepper = pickle.loads(plan).stepper(Meter())
        stepper.meter.steps = 0
        outcomes, error = run(stepper, pickle.loads(blocks))
    except (Exception, KeyboardInterrupt) as problem:
        return cloudpickle.dumps(_Done([], 0, _portable(failure(problem, "setting up a worker"))))
    done = _Done(outcomes, stepper.meter.steps, error and _portable(error))
    with _idle_lock:
        _idle[token] = [*_idle.pop(token, []), stepper]
        for stale in list(_idle)[:-_PLANS_KEPT]:
            for old in _idle.pop(stale):
                old.sandbox.close()
    return cloudpickle.dumps(done)


def _portable(error: BaseException) -> BaseException:
    """The error with its cause as text, since pickling drops a cause."""
    if error.__cause__ is None:
        return error
    trace = "".join(traceback.format_exception(error.__cause__))
    return SamplingError(f"{error}\n\nOn the worker:\n{trace}")


class _Parallel(joblib.Parallel):
    """Says when tasks end. joblib looks every 10 ms, which is long beside a small batch."""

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


class Workers:
    """Spreads blocks over the active joblib back end, with the results of running them here."""

    def __init__(self, plan: Plan, n_jobs: int | None, meter: Meter) -> None:
        try:
            self._plan = cloudpickle.dumps(plan)
        except Exception as error:
            raise SamplingError(
                f"The environment cannot be sent to workers ({type(error).__name__}: {error}); "
                "define its class in a module that they can import, or use n_jobs=1."
            ) from error
        self._token, self._n_jobs, self._meter = uuid.uuid4().hex, n_jobs, meter
        self._introduced = False
        self._interrupt: KeyboardInterrupt | None = None
        self.lost_steps = 0

    def count(self) -> int:
        """How many workers the active back end gives."""
        return joblib.effective_n_jobs(self._n_jobs)

    def run(
        self, blocks: Sequence[Block], count: int
    ) -> tuple[list[Outcome], BaseException | None]:
        """The outcomes up to the first query that failed, and its error."""
        outcomes: list[Outcome] = []
        self._interrupt = None
        for start in range(0, len(blocks), count * _BLOCKS_A_TASK):
            wave = blocks[start : start + count * _BLOCKS_A_TASK]
            parts = min(count, len(wave))
            cuts = [len(wave) * part // parts for part in range(parts + 1)]
            for done in self._finish([wave[a:b] for a, b in itertools.pairwise(cuts)]):
                outcomes += done.outcomes
                if done.error is not None:
                    return outcomes, self._interrupt or done.error
            if self._interrupt is not None:
                break
        return outcomes, self._interrupt

    def _finish(self, tasks: list[Sequence[Block]]) -> list[_Done]:
        """Run every task to its end, again if its worker dies."""
        results: dict[int, _Done] = {}
        sizes = [sum(len(block.held) for block in task) for task in tasks]
        payloads = [cloudpickle.dumps(task) for task in tasks]
        deaths, error = 0, None
        while error is None and (todo := [at for at in range(len(tasks)) if at not in results]):
            plan = None if self._introduced else self._plan
            self._introduced, unanswered = True, list(todo)
            try:
                for answer in self._answers([(self._token, plan, payloads[at]) for at in todo]):
                    at = unanswered.pop(0)
                    if answer is None:
                        self._introduced = False
                    else:
                        results[at] = pickle.loads(answer)
                        self._meter.steps += results[at].steps
            except (BrokenExecutor, KeyboardInterrupt) as problem:
                self._introduced, deaths = False, deaths + 1
                self.lost_steps += sum(sizes[at] for at in unanswered)
                if isinstance(problem, KeyboardInterrupt):
                    self._interrupt = problem
                elif deaths == _ATTEMPTS:
                    error = SamplingError(
                        f"Workers died {deaths} times on the same queries, so the environment may "
                        "crash or run out of memory there; try n_jobs=1 to see how."
                    )
                    error.__cause__ = problem
            error = self._interrupt or error
        return [results.get(at, _Done([], 0, error)) for at in range(len(tasks))]

    def _answers(self, calls: list[tuple[Any, ...]]) -> Iterator[bytes | None]:
        jobs = [joblib.delayed(_work)(*arguments) for arguments in calls]
        try:
            parallel = _Parallel(self._n_jobs, "generator")
        except ValueError:  # a back end that only gives lists
            return iter(_Parallel(self._n_jobs, "list")(jobs))
        answers = parallel(jobs)
        try:
            parallel.wait(len(jobs))
        except KeyboardInterrupt as interrupt:
            # Steps under way are waited for, to be kept and counted. A second interrupt gives up.
            self._interrupt = interrupt
        return answers

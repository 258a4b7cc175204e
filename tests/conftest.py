"""Settings shared by all tests: one thread, no screen, and repeatable property tests."""

import os
import signal
from dataclasses import replace

import pytest

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")
os.environ.setdefault("SDL_VIDEODRIVER", "dummy")
os.environ.setdefault("SDL_AUDIODRIVER", "dummy")
os.environ.setdefault("MPLBACKEND", "Agg")
# A shell starts a background job with SIGINT ignored.
signal.signal(signal.SIGINT, signal.default_int_handler)

from hypothesis import settings  # noqa: E402

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")


@pytest.fixture
def small_networks(monkeypatch):
    """Give new agents an ensemble with networks, rollouts and an LP small enough for a test."""
    from lp_resolve_agent.agent import _learners as choice

    usual = choice.Hyperparameters()
    ensemble = usual.ensemble
    small = replace(
        ensemble,
        model=replace(ensemble.model, hidden=(32, 32), classifier=(24,), batch=96),
        actor_critic=replace(
            ensemble.actor_critic, actor=(24,), critic=(24,), horizon=4, critic_batches=1
        ),
        lp_states=40,
        lp_horizon=8,
        first_update_work=2_000,
        later_update_work=100,
    )
    settings = replace(usual, ensemble=small)
    monkeypatch.setattr(choice, "Hyperparameters", lambda: settings)

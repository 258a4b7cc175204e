"""Settings that make the networks small enough for a test. A loaded agent has the usual ones."""

from dataclasses import replace

from lp_resolve_agent.training.settings import Hyperparameters, Tuned

_USUAL = Hyperparameters().ensemble
SMALL_MODEL = replace(_USUAL.model, hidden=(32, 32), classifier=(24,), batch=96)
_SMALL_ENSEMBLE = replace(
    _USUAL,
    model=SMALL_MODEL,
    actor_critic=replace(
        _USUAL.actor_critic, actor=(24,), critic=(24,), horizon=4, critic_batches=1
    ),
    lp_states=40,
    lp_horizon=8,
    first_update_work=2_000,
    later_update_work=100,
)

#: For ``Agent(method=...)``: an ensemble with small networks, short rollouts and a small LP.
SMALL_NETWORKS = Tuned(hyperparameters=Hyperparameters(ensemble=_SMALL_ENSEMBLE))

"""Playing one episode with any policy, outside an agent's budget."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

from lp_resolve_agent.agent._base import AgentBase
from lp_resolve_agent.agent._rule import UsersPolicy, as_in_training
from lp_resolve_agent.base import Memory
from lp_resolve_agent.errors import SamplingError
from lp_resolve_agent.sampling import Source, Stream

#: From an observation and its action mask to an action, all as the environment has them. The last
#: argument is the memory of the episode.
Act: TypeAlias = Callable[[Any, Any, Memory], Any]


class InfoKeys(NamedTuple):
    """The keys of ``info`` whose values are added up over an episode."""

    required: list[str]  # A step that lacks one of these is an error.
    optional: list[str]  # These are dropped if a step lacks them.

    @property
    def every(self) -> list[str]:
        return self.required + self.optional


class Episode(NamedTuple):
    """The outcome of one episode."""

    total_reward: float
    length: int
    was_capped: bool
    info_sums: dict[str, float]


@contextlib.contextmanager
def acting(policy: Any, name: str, source: Source, seed: int) -> Iterator[Act]:
    """A context that gives the best actions of an agent, or of the user's own policy.

    An agent that randomises draws from ``seed``. ``name`` stands for the policy in messages.
    """
    if isinstance(policy, AgentBase):

        def ask_agent(observation: Any, mask: Any, memory: Memory) -> Any:
            observation = as_in_training(policy, observation)
            action, _ = policy.predict(observation, [memory], deterministic=True, action_masks=mask)
            return action

        with policy._core.acting_from(seed):
            yield ask_agent
    else:
        users_policy = UsersPolicy(policy, name, source.action_space)
        yield lambda *question: users_policy.action(users_policy.ask(*question))


def play_episode(
    act: Act,
    source: Source,
    keys: InfoKeys,
    seed: int,
    cap: int | None,
    film: Callable[[], None] = lambda: None,
) -> Episode:
    """Play from ``reset(seed=seed)`` to the end, or for ``cap`` steps. ``film`` sees each state."""
    stream = Stream(source)
    stream.begin(seed)
    ((observation, mask),) = stream.ready()
    total_reward = 0.0
    length = 0
    has_ended = False
    sums = dict.fromkeys(keys.every, 0.0)
    memory = Memory()
    film()
    while not has_ended and length != cap:
        tick = stream.step([act(observation, mask, memory)])
        film()
        for key in list(sums):
            try:
                sums[key] += tick.costs([key])[0][0]
            except SamplingError:
                if key in keys.required:
                    raise
                del sums[key]
        (move,) = tick.moves
        observation = move.next_observation
        mask = move.next_mask
        total_reward += move.reward
        length += 1
        has_ended = move.terminated or move.truncated
    return Episode(total_reward, length, was_capped=not has_ended, info_sums=sums)

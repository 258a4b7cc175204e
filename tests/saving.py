"""An agent's way through a saved file."""

import io

from lp_resolve_agent import Agent


def reloaded(agent, env=None, **options):
    """The agent that ``Agent.load`` makes, with these arguments, of this one's file."""
    file = io.BytesIO()
    agent.save(file)
    return Agent.load(file, env, **options)

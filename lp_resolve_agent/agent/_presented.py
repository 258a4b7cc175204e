"""Gathers the plain records of an agent from which ``presenting`` draws and writes."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.agent import _trials
from lp_resolve_agent.agent._base import AgentBase
from lp_resolve_agent.agent._drift import note_on_drift
from lp_resolve_agent.agent._episodes import Understudy
from lp_resolve_agent.agent._evaluation import measure_keys
from lp_resolve_agent.agent._evaluation_env import knows_env
from lp_resolve_agent.agent._settings import whole_number
from lp_resolve_agent.agent._trials import Trial
from lp_resolve_agent.agent._tune import shown_values
from lp_resolve_agent.base import Solution
from lp_resolve_agent.base.standings import Doubling, Origin, Role, Standings
from lp_resolve_agent.errors import InvalidTypeError, LPResolveError
from lp_resolve_agent.presenting.recommendation import recommend
from lp_resolve_agent.presenting.records import (
    Contender,
    LearningRecord,
    LimitsRecord,
    PolicyRecord,
    Report,
    Results,
    RulesRecord,
    Scenario,
    Verdict,
)
from lp_resolve_agent.readable import Rules
from lp_resolve_agent.readable.earnings import share_sentence
from lp_resolve_agent.spaces.codec import one_line

_TRIAL_EPISODES = 100  # if the user gives no number; as many as ``evaluate`` plays


class Request(NamedTuple):
    """What the user asks of a report."""

    title: str | None
    env: Any
    episodes: int
    measures: tuple[str, ...]
    scenarios: dict[str, Any]
    has_trial: bool

    @staticmethod
    def checked(
        agent: AgentBase, title: Any, env: Any, episodes: Any, measures: Any, scenarios: Any
    ) -> Request:
        """The request that these arguments of ``report`` make."""
        if not isinstance(title, str | None):
            raise InvalidTypeError(f"title= takes the text of a heading, not {title!r}.")
        keys = measure_keys(measures)
        named = _trials.checked_scenarios(scenarios)
        if named:  # These can be played even if the agent's own environment is not at hand.
            has_trial = env is not None or knows_env(agent)
        else:
            has_trial = env is not None or episodes is not None or bool(keys)
        if has_trial or named:
            agent._core.refuse_without_rule("a report that plays episodes")
        count = _TRIAL_EPISODES if episodes is None else whole_number("episodes", episodes, least=2)
        return Request(one_line(title or "") or None, env, count, keys, named, has_trial)


def policy_record(agent: AgentBase) -> PolicyRecord:
    """The learned policy of a solved agent, even if the baseline acts in its place."""
    core = agent._core
    learned = core.learner.policy
    deployed = core.policy
    assert learned is not None and deployed is not None, "the agent must have been solved"

    def act(observations: FloatArray) -> FloatArray:
        return core.actions.rounded(deployed.act(observations, None))

    return PolicyRecord(
        names=core.names,
        solution=_solution(agent),
        criterion=core.settings.criterion,
        value=learned.value,
        act=act,
        is_fleet=_is_fleet(agent),
    )


def learning_record(agent: AgentBase) -> LearningRecord:
    """The agent's training episodes and solves."""
    return LearningRecord(agent.history.episodes, agent.history.solves)


def limits_record(agent: AgentBase) -> LimitsRecord:
    """The cost limits of a solved agent as they now are, and their prices."""
    core = agent._core
    limits = core.settings.limits
    prices = _solution(agent).prices  # It may have that of the capacity too.
    return LimitsRecord(
        limits=limits,
        prices={key: price for key, price in prices.items() if key in limits},
        frontier=None if core.learner.proposal is None else core.learner.proposal.trade_off(),
        is_average=core.task.average,
        has_durations=bool(core.task.duration),
    )


def verdict(agent: AgentBase, trial: Trial | None = None) -> Verdict:
    """What is known of a solved agent's policies, with any trial. Gathering it takes no step."""
    core = agent._core
    learner = core.learner
    standings = learner.standings
    of_learning = _results_of_learning(agent, standings)
    results = [of_learning]
    doubling = standings._doubling
    if trial is not None:
        of_trial = trial.results()
        lacks_baseline = of_learning.of(Role.BASELINE) and not of_trial.of(Role.BASELINE)
        results = [of_learning, of_trial] if lacks_baseline else [of_trial]
        doubling = doubling_in(trial, standings)
    acting = _acting(agent)
    solution = learner.solution if acting is Role.LEARNED else None
    on_drift = [] if learner.change is None else [note_on_drift(core)]
    return Verdict(
        env_id=agent._record.env_id,
        is_average=core.task.average,
        is_discounted=core.settings.criterion == "discounted",
        is_exact=core.has_known_arrays,
        speaks_of_cost=_has_only_costs(agent, results),
        results=results,
        acting=acting,
        prices={} if solution is None else solution.prices,
        capacity=core.names.capacity,
        baseline_is_unknown=learner.missing_baseline and learner.baseline is None,
        advice=[*on_drift, *learner.advice],
        tuned=shown_values(learner),
        doubling=doubling,
    )


def report_record(agent: AgentBase, rules: Rules, request: Request) -> Report:
    """The contents of a solved agent's report, for which it plays as the request asks."""
    core = agent._core
    trial = None
    if request.has_trial:
        players = _trials.players_of(agent) | _halfway_player(agent)
        if not core.normalised:  # or else the rules would need scaled observations
            players[Role.RULES] = rules
        trial = Trial.play(agent, players, request.env, request.episodes, request.measures)
    of_agent = verdict(agent, trial)
    standings = core.learner.standings
    shows_policy = core.policy is not None and core.learner.baseline is None
    return Report(
        title=request.title,
        verdict=of_agent,
        of_learning=_results_of_learning(agent, standings),
        scenarios=_play_scenarios(agent, of_agent, request),
        names=core.names,
        is_fleet=_is_fleet(agent),
        policy=policy_record(agent) if shows_policy else None,
        rules=_rules_record(rules, trial, of_agent.acting),
        limits=limits_record(agent) if shows_policy else None,
        learning=learning_record(agent),
        duels=list(core.learner.duels),
        also_rans=[placing for placing in standings if placing._role is Role.OTHER],
        settings=_listed_settings(agent),
    )


def standings_after_trial(agent: AgentBase, env: Any, episodes: int) -> Standings:
    """The standings, whose last doubling is judged by so many new episodes if it can be."""
    standings = agent._core.learner.standings
    players = _halfway_player(agent)
    if not players or episodes < 2:
        return standings
    role = _latest(agent)
    players[role] = _trials.players_of(agent)[role]
    trial = Trial.play(agent, players, env, episodes, measures=None)
    return replace(standings, _doubling=doubling_in(trial, standings))


def doubling_in(trial: Trial, standings: Standings) -> Doubling | str | None:
    """The last doubling of steps by a trial, or by the standings if the trial does not show it."""
    doubling = standings._doubling
    if not isinstance(doubling, Doubling):
        return doubling
    return trial.doubling(doubling, _latest(trial.agent))


def _acting(agent: AgentBase) -> Role:
    learner = agent._core.learner
    if learner.tuned_rule_acts:
        return Role.TUNED
    rule_acts = learner.baseline is not None or learner.missing_baseline
    return Role.BASELINE if rule_acts else Role.LEARNED


def _latest(agent: AgentBase) -> Role:
    """The policy that further steps would improve."""
    return _acting(agent) if agent._core.policy is None else Role.LEARNED


def _halfway_player(agent: AgentBase) -> dict[Role, Any]:
    """The policy from half the steps, if the agent has it."""
    policy = agent._core.learner.halfway_policy
    return {} if policy is None else {Role.OTHER: Understudy(agent, policy)}


def _results_of_learning(agent: AgentBase, standings: Standings) -> Results:
    core = agent._core
    contenders = [
        Contender(placing._role, placing.forecast, placing.gain, placing._origin, measures={})
        for placing in standings
        if placing._role is not Role.OTHER
    ]
    if not contenders and core.learner.baseline is not None:
        contenders = [Contender(Role.BASELINE, None, None, Origin.MEASURED, measures={})]
    forecast = core.learner.forecast
    unit = "per episode"
    if core.task.average:
        unit = _trials.rate_unit(agent)
    elif forecast is not None and forecast._cut_after:
        unit = f"in an episode's first {forecast._cut_after:,} steps"
    elif core.has_known_arrays and core.settings.criterion == "discounted":
        unit = "in all, discounted"
    return Results(contenders, unit, limit_unit=unit, limits=core.limits_at_last_solve)


def _has_only_costs(agent: AgentBase, results: list[Results]) -> bool:
    """Whether no step is known to pay anything, and some policy has costs."""
    best_reward = agent._core.learner.best_reward
    means = [each.forecast.mean for part in results for each in part.contenders if each.forecast]
    return (best_reward or 0) <= 0 and bool(means) and max(means) <= 0 and min(means) < 0


def _play_scenarios(agent: AgentBase, of_agent: Verdict, request: Request) -> list[Scenario]:
    """Play the baseline, and the policy that is recommended or else comes nearest, in each."""
    players = _trials.players_of(agent)
    preferences = [recommend(of_agent).role, of_agent.acting, Role.LEARNED]
    others = [role for role in preferences if role in players and role is not Role.BASELINE]
    players = {role: players[role] for role in players if role in [Role.BASELINE, *others[:1]]}
    scenarios = []
    for name, env in request.scenarios.items():
        try:
            trial = Trial.play(agent, players, env, request.episodes, request.measures)
        except LPResolveError as error:
            error.args = (f"In the scenario {name!r}: {error}",)
            raise
        scenarios.append(Scenario(name, trial.results()))
    return scenarios


def _is_fleet(agent: AgentBase) -> bool:
    """Whether the task is taken as like units. Shapes alone may match by chance."""
    return agent._core.model == "units" or agent._core.task.needs_units


def _solution(agent: AgentBase) -> Solution:
    solution = agent._core.learner.solution
    assert solution is not None, "the agent must have been solved"
    return solution


def _rules_record(rules: Rules, trial: Trial | None, imitated: Role) -> RulesRecord:
    gain = None if trial is None else trial.gain(Role.RULES, over=imitated)
    of_policy = None if trial is None else trial.gain(imitated, over=Role.BASELINE)
    return RulesRecord(
        text=str(rules),
        leaves=rules.leaves,
        agreement=rules._agreement,
        visited=rules._visited,
        act=lambda observations: rules._act(observations, masks=None),
        deciding_columns=rules._columns,
        gain=gain,
        share_kept=share_sentence(gain, of_policy) if gain and of_policy else None,
    )


def _usage_text(usage: FloatArray) -> str:
    if (usage == usage[0]).all():
        return f"{usage[0]:g} for each axis"
    return ", ".join(f"{of_axis:g}" for of_axis in usage)


def _listed_settings(agent: AgentBase) -> dict[str, Any]:
    """The report's last table, without the lines that do not apply."""
    core = agent._core
    record = agent._record
    settings = core.settings
    discount = f"{settings.discount}"
    if settings.duration:
        discount += " per step of mean length" if settings.gamma is None else " per unit of time"
    names = core.names
    observation = ", ".join(names.observations)
    action = ", ".join(names.actions or names.axes)
    if _is_fleet(agent) and names.observation_columns and names.action_columns:
        observation = names.observation_columns.described(names.observations)
        action = names.action_columns.described(names.axes)
    capacity = core.task.capacity
    lines = {
        "Environment": record.env_id,
        "Observation": observation,
        "Action": action,
        "Action space": core.actions.space,
        "Capacity": names.capacity,
        "Usage": None if capacity is None else _usage_text(capacity.usage),
        "Criterion": settings.criterion,
        "Discount": discount if settings.criterion == "discounted" else None,
        "Method": type(settings.method).__name__.lower(),
        "Model": core.model,
        "Access": record.access,  # agent.access may run the self-check, which takes steps.
        "Steps taken": f"{agent.history.steps:,}",
        "Steps from a log": f"{record.observed:,}" if record.observed else None,
        "Seed": settings.seed,
    }
    return {heading: value for heading, value in lines.items() if value is not None}

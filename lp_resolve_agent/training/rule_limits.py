"""How the user's rule loses or regains its place by cost limits, where no duel settles that."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Forecast, Proposal
from lp_resolve_agent.training.race import BASELINE
from lp_resolve_agent.training.run import Run

_ROUNDING = 1e-9  # relative; a cost that passes its limit by less keeps it


def note_baseline_forecast(run: Run, forecast: Forecast | None) -> None:
    """Keep the baseline's newest forecast. Under limits, a short call must not blur its costs."""
    earlier = run.standing.baseline_forecast
    if forecast is None:
        return
    if earlier is None or not run.task.costs or forecast.episodes >= earlier.episodes:
        run.standing.baseline_forecast = forecast


def give_way_to_limits(run: Run) -> None:
    """Let the champion act if the rule is known to break a limit, and it is expected to do better.

    The rule is fixed, so its earlier episodes show what it costs under any limits.
    """
    forecast = run.standing.baseline_forecast
    race = run.race
    if not (run.rule_acts and run.task.costs) or forecast is None or race.champion is None:
        return
    least_costs = np.array([cost.low for cost in forecast.costs.values()])
    champions_costs = _expected_costs(race.champion.proposal)
    if champions_costs is None or not _breaks(least_costs, race.limits):
        return
    sizes = np.abs(least_costs) + np.abs(champions_costs) + 1e-300
    champions_excess = ((champions_costs - race.limits) / sizes).max()
    rules_excess = ((least_costs - race.limits) / sizes).max()
    if champions_excess < rules_excess - _ROUNDING:
        assert race.baseline is not None
        race.baseline.unbeaten = False


def return_within_limits(run: Run) -> None:
    """Let the rule act again if it lost only by its costs, and the limits now allow those."""
    forecast = run.standing.baseline_forecast
    race = run.race
    if run.rule is None or not run.task.costs or forecast is None:
        return
    duels = [duel for duel in race.record if duel.older == BASELINE]
    was_outearned = bool(duels) and duels[-1].winner != BASELINE and duels[-1].gain > 0
    if not was_outearned and not _breaks(_mean_costs(forecast), race.limits):
        assert race.baseline is not None
        race.baseline.unbeaten = True


def _expected_costs(proposal: Proposal) -> FloatArray | None:
    """[C] by real episodes, or else by the model."""
    if proposal.forecast is not None:
        return _mean_costs(proposal.forecast)
    trade_off = proposal.trade_off()
    return None if trade_off is None else trade_off.chosen[1:]


def _mean_costs(forecast: Forecast) -> FloatArray:
    return np.array([cost.mean for cost in forecast.costs.values()])


def _breaks(costs: FloatArray, limits: FloatArray) -> bool:
    return bool((costs - _ROUNDING * np.abs(costs) > limits).any())

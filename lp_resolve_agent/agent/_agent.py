"""The public ``Agent``. Its bookkeeping is in ``_base``, and the mathematics in ``training``."""

from __future__ import annotations

import functools
import io
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from gymnasium import Space

from lp_resolve_agent import readable
from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.agent import _persistence, _presented
from lp_resolve_agent.agent._alternatives import Alternatives, alternatives_at
from lp_resolve_agent.agent._base import AgentBase
from lp_resolve_agent.agent._connection import check_same_spaces
from lp_resolve_agent.agent._datasets import dataset_steps
from lp_resolve_agent.agent._drift import drift_of
from lp_resolve_agent.agent._explaining import readable_rules
from lp_resolve_agent.agent._exporting import write_onnx
from lp_resolve_agent.agent._known import read_arrays
from lp_resolve_agent.agent._logged import LoggedSteps, StepReader
from lp_resolve_agent.agent._logged_costs import with_durations
from lp_resolve_agent.agent._monitor import Monitor, listed_callbacks
from lp_resolve_agent.agent._sb3 import refuse_sb3_habits
from lp_resolve_agent.agent._settings import (
    HOW_TO_TEACH,
    Settings,
    SpacesOnly,
    UsersCode,
    is_users_code,
    job_count,
    whole_number,
)
from lp_resolve_agent.agent._table import TableReader
from lp_resolve_agent.base import Forecast, Solution
from lp_resolve_agent.base.drift import Drift
from lp_resolve_agent.base.standings import Standings
from lp_resolve_agent.errors import InvalidValueError, warn
from lp_resolve_agent.files import archive
from lp_resolve_agent.presenting.report import checked_target, summary_html, write_page
from lp_resolve_agent.sampling import Source
from lp_resolve_agent.spaces import read_users_masks


class Agent(AgentBase):
    """Learns a policy for a Gymnasium environment by linear programming.

    Args:
        env: An id, "module:Id", an environment, a function that makes one, an SB3 ``VecEnv`` or a
            Gymnasium vector environment. With no environment, see ``from_spaces``.
        features: A map from ``lp_resolve_agent.features``, or a function from a batch of
            observations to an array [n, k]. By default they follow the task.
        constraints: Where the LP's rows sit: ``Grid``, ``Sampled`` or ``Listed``.
        method: "adaptive", "resolve" (as published), "plugin", or the settings object of one.
        access: "generative" sets states, "online" only calls ``reset`` and ``step``, and "auto"
            is generative if a self-check shows that to be faithful and affordable.
        gamma: The discount, between 0 and 1; by default 0.995. 1 selects the total criterion.
        solver: The name of a cvxpy solver, in place of the built-in ones.
        seed: Fixes all randomness. Global generators are left alone.
        n_jobs: Processes that share generative queries and the episodes of ``tune``; -1 for all
            cores.
        verbose: 1 prints log entries.
        actions: A list of the actions to choose from, or levels for each continuous axis.
        tensorboard_log: A folder for TensorBoard logs. Needs Stable-Baselines3.
        model: "auto" chooses by the evidence; "smooth", "local", "table", "smooth-table", "tree",
            "ensemble", "paired" or "units" overrules that. "rule" only tunes your own rule.
        cost_limit: The most that ``info["cost"]`` may sum to over an episode, on average; or such a
            limit for each of several keys of ``info``, as in ``{"energy": 3, "wear": 0.1}``.
        criterion: "discounted"; "total" for the plain sum over an episode, which truncation ends
            too; or "average" for the long-run reward per step. Limits are then per step too.
        duration: The key of ``info`` that says how long each step lasted. A ``gamma`` that you
            give, and the average criterion with its limits and forecast, are then per unit of that
            time. The default discount is for a step of mean length, whatever the unit.
        baseline: Your own rule: a function from one observation to an action, or an object with
            SB3's ``predict``. The agent starts from it, and keeps it until real episodes clearly
            show a better policy.
        tune: For keywords of ``baseline``, the values to try: ``(low, high)``, in whole numbers if
            both are ints, or a list of choices. Their defaults are today's values, and one that is
            an array has a number for each entry. See ``tuned``.
        capacity: The most that an action may use in any one step: a number, or the name of the
            coordinate of the observation that shows it. No action of the agent ever passes it.
        usage: What one of each axis of an action uses of ``capacity``; by default 1.
        observation_names: A name for each coordinate of the flat observation, for plots, rules,
            reports and the export. The keys of a ``Dict`` serve by default. With like units, one
            name for each column will do, such as "wear" for that of every unit.
        action_names: A name for each of ``agent.actions``, or for each axis of an action, or with
            like units for each axis of one unit's action.

    Setting ``features`` or ``constraints``, or the method "resolve" or "plugin", selects the
    learner on fixed rows.

    Attributes:
        history: ``episodes``, a list of (step, return, length); ``solves``, of (step, objective).
        exploration_rate: The chance that ``predict(deterministic=False)`` takes a random action,
            whatever the cost limits. It is 0 unless you set it.
        logger: Where ``learn`` reports.
        ep_info_buffer: The return ``r`` and length ``l`` of the last 100 training episodes.

    Example:
        ```python
        from lp_resolve_agent import Agent

        agent = Agent("FrozenLake-v1", seed=0).learn(2_000)
        print(agent.forecast)
        ```
    """

    exploration_rate = 0.0

    def __init__(
        self,
        env: Any,
        *sb3_arguments: Any,
        features: Any = None,
        constraints: Any = None,
        method: Any = "adaptive",
        access: str = "auto",
        gamma: float | None = None,
        solver: str | None = None,
        seed: int | None = None,
        n_jobs: int = 1,
        verbose: int = 0,
        actions: Any = None,
        tensorboard_log: str | os.PathLike[str] | None = None,
        model: str = "auto",
        cost_limit: float | Mapping[str, float] | None = None,
        criterion: str = "discounted",
        baseline: Any = None,
        tune: Mapping[str, Any] | None = None,
        duration: str | None = None,
        capacity: float | str | None = None,
        usage: Any = None,
        observation_names: Any = None,
        action_names: Any = None,
        **sb3_keywords: Any,
    ) -> None:
        refuse_sb3_habits(env, sb3_arguments, sb3_keywords)
        super().__init__(verbose, tensorboard_log)
        self.n_jobs = job_count(n_jobs)
        if isinstance(env, _persistence.Restored):
            self._restore(env)
        else:
            settings = Settings(
                features=features,
                constraints=constraints,
                method=method,
                access=access,
                gamma=gamma,
                solver=solver,
                actions=actions,
                seed=seed,
                model=model,
                cost_limit=cost_limit,
                criterion=criterion,
                baseline=baseline,
                duration=duration,
                tune=tune,
                capacity=capacity,
                usage=usage,
            )
            self._start_afresh(env, settings.checked(), observation_names)
        self._reader = StepReader(self._core.codec, self._core.actions, self._core.task.keys)
        self._core.names.give(observation_names, action_names)
        # SB3's users often write agent.load(path) and drop the result, so that form warns.
        vars(self)["load"] = functools.partial(_load_through_instance, type(self))

    @classmethod
    def from_spaces(
        cls, observation_space: Space[Any], action_space: Space[Any], **settings: Any
    ) -> Agent:
        """An agent with no environment, to be taught by ``observe`` and ``update``.

        Args:
            observation_space: The space of one observation.
            action_space: That of one action.
            **settings: Any keywords of ``Agent``.

        Example:
            ```python
            from gymnasium.spaces import Discrete

            offline = Agent.from_spaces(Discrete(16), Discrete(4), gamma=0.9)
            ```
        """
        return cls(SpacesOnly(observation_space, action_space), **settings)

    @classmethod
    def from_arrays(
        cls,
        transitions: Any,
        rewards: Any,
        *,
        order: str | None = None,
        starts: Any = None,
        costs: Any = None,
        horizon: int | None = None,
        s_indices: Any = None,
        a_indices: Any = None,
        v_term: Any = None,
        states: Any = None,
        **settings: Any,
    ) -> Agent:
        """An agent for a known MDP with S states and A actions, solved exactly. It never explores.

        Args:
            transitions: Chances [A, S, S] or [S, A, S], a list of sparse matrices in either order,
                or either stacked as one matrix [S·A, S].
            rewards: [S], [S, A], or laid out as ``transitions``. -inf forbids an action.
            order: "action-first" for P[a, s, s′] or "state-first" for P[s, a, s′]. It is needed
                only where the shapes leave it open.
            starts: The first state, or the chance [S] of each; by default all are alike.
            costs: As ``rewards``, or a dictionary of such arrays with the keys of ``cost_limit``.
                They are discounted, summed or averaged as the rewards are.
            horizon: The steps in an episode. An observation is then (state, steps taken), and the
                criterion is "total" unless you pass ``gamma``.
            s_indices: [L] the state of each feasible pair, as in QuantEcon. ``transitions`` is then
                [L, S], and ``rewards`` and ``costs`` are [L].
            a_indices: [L] the action of each pair.
            v_term: [S] what each state is worth when the ``horizon`` is reached.
            states: [S] or [S, d] each state's coordinates, of which rules and plots then speak.
                ``predict`` takes a state's number, or a dictionary of its coordinates.
            **settings: Keywords of ``Agent``, such as ``gamma``, ``criterion`` and ``cost_limit``.

        Example:
            ```python
            stay, swap = [[1, 0], [0, 1]], [[0, 1], [1, 0]]
            exact = Agent.from_arrays([stay, swap], [0, 1], order="action-first", gamma=0.9)
            ```
        """
        known, settings = read_arrays(
            transitions,
            rewards,
            settings,
            order=order,
            starts=starts,
            costs=costs,
            horizon=horizon,
            s_indices=s_indices,
            a_indices=a_indices,
            v_term=v_term,
            states=states,
        )
        return cls(known, **settings).update()

    @property
    def observation_space(self) -> Space[Any]:
        """The space of one observation."""
        return self._core.codec.space

    @property
    def action_space(self) -> Space[Any]:
        """The environment's action space."""
        return self._core.actions.space

    @property
    def actions(self) -> list[Any]:
        """The action set, which ``solution.row_actions`` indexes.

        The agent chooses from it, except that the ensemble also takes a ``Box``'s actions between.
        Where actions are too many to list, it is only a sample of them.
        """
        return [self._core.actions.to_member(action) for action in self._core.actions.table]

    @property
    def gamma(self) -> float:
        """The discount, which is 1 under the other criteria."""
        return self._core.settings.discount if self.criterion == "discounted" else 1.0

    @property
    def criterion(self) -> str:
        """What is maximised: "discounted", "total" or "average"."""
        return self._core.settings.criterion

    @property
    def cost_limit(self) -> Any:
        """The limit, or that of each key. Set it, and call ``update`` to solve for the new one."""
        return self._core.settings.cost_limit

    @cost_limit.setter
    def cost_limit(self, limit: Any) -> None:
        self._refuse_during_learn("Setting cost_limit")
        self._core.limit(limit)

    @property
    def access(self) -> str | None:
        """How the environment is used, "generative" or "online"; None if there never was one.

        Read before ``learn``, this runs the self-check, whose steps count in the next budget.
        """
        return self._record.access if self._connection is None else self._connection.access

    @property
    def num_timesteps(self) -> int:
        """Every step of any copy of the environment. Logged steps do not count."""
        unannounced = 0 if self._monitor is None else self._monitor.unannounced
        return self._record.timesteps + self._unbooked_steps - unannounced

    @property
    def solution(self) -> Solution | None:
        """The solved LP, or None before the first solve."""
        return self._core.learner.solution

    @property
    def model(self) -> str | None:
        """The model behind ``solution``; None before the first solve, and on fixed rows."""
        return self._core.model

    @property
    def forecast(self) -> Forecast | None:
        """What ``evaluate(agent).mean`` is expected to be: ``mean``, and ``low`` to ``high``.

        Under the average criterion it is per step. ``costs`` has the same for each limit's key.
        It comes from the last ``episodes`` of ``learn``, or from a log. It is None if they are few.
        """
        return self._core.learner.forecast

    @property
    def improvement(self) -> Forecast | None:
        """A forecast of the gain over ``baseline``. It is exactly 0 while the agent keeps that.

        With ``tune`` it is over today's values. With no baseline it is the gain over whoever made
        the log. It is None with neither, or if the data cannot support an estimate.
        """
        return self._core.learner.improvement

    @property
    def standings(self) -> Standings:
        """Each policy that played, with its ``name``, ``forecast`` and ``gain`` over the baseline.

        It prints as a table, and then says whether the last doubling of steps still helped.
        """
        return self._core.learner.standings

    @property
    def drift(self) -> Drift | None:
        """None, or the latest sign that new steps no longer fit the old ones.

        It has ``what`` changed, its ``shift``, and the step ``since`` which, and prints as a
        sentence. Steps from before that no longer count.
        """
        return drift_of(self._core)

    @property
    def tuned(self) -> dict[str, Any] | None:
        """The best values of the keywords in ``tune``, for ``rule(observation, **agent.tuned)``.

        They are today's values until others have beaten those. It is None without ``tune``.
        """
        return self._core.learner.tuned

    def learn(
        self,
        total_timesteps: float,
        callback: Any = None,
        log_interval: int | None = 4,
        tb_log_name: str = "Agent",
        reset_num_timesteps: bool = True,
        progress_bar: bool = False,
    ) -> Agent:
        """Take at most ``total_timesteps`` steps, going on from what is known, and solve.

        After Ctrl-C or an error in the environment, the agent solves with what it has and then
        raises; it can be used, saved and continued.

        Args:
            total_timesteps: The budget of this call.
            callback: An SB3 callback, a function of (locals, globals), or a list of them.
                Returning False stops the run.
            log_interval: Episodes between log entries; None for no entries.
            tb_log_name: The name of the run in ``tensorboard_log``.
            reset_num_timesteps: Count ``num_timesteps`` from zero. Nothing is forgotten.
            progress_bar: Show one.

        Returns:
            The agent.

        Example:
            ```python
            agent.learn(500, reset_num_timesteps=False)
            ```
        """
        budget = whole_number("total_timesteps", total_timesteps)
        interval = None if log_interval is None else whole_number("log_interval", log_interval)
        callbacks = listed_callbacks(callback)
        connection = self._connection_to_learn_in()
        self._pass_limits_to_learner()
        self._core.limits_at_last_solve = self._core.settings.limits
        self._prepare_logger(tb_log_name, reset_num_timesteps, callbacks)
        connection.allow(budget)
        if reset_num_timesteps:
            self._record.timesteps = 0
        monitor = Monitor(self, self._core, connection, callbacks, budget, interval)
        with self._telling_of_drift():
            self._spend_budget(connection, monitor, tb_log_name, progress_bar)
        return self

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
        action_masks: Any = None,
    ) -> tuple[Any, Any]:
        """The action for one observation, or the actions for a batch, and a state as in SB3.

        Args:
            observation: One, or a batch [n, ...] as a vector environment gives it.
            state: What the last call returned. A learned policy has no memory, so this matters
                only while your baseline acts. If left out, the last call's episodes go on.
            episode_start: For each observation, whether a baseline with memory starts afresh.
            deterministic: Do not explore. A policy under cost limits, or from a log, may still draw
                its actions. Otherwise the agent explores as in ``learn`` while there is no policy,
                or each prediction is followed by ``observe``; at other times, only if you set
                ``exploration_rate``.
            action_masks: One mask, or one for each observation, in any form that Gymnasium or
                sb3-contrib takes. An ``"action_mask"`` inside the observation is obeyed too.

        Returns:
            The action in the space's own shape and dtype, or [n, ...] of them; and the state. That
            is None unless your baseline acts and you pass ``state`` or ``episode_start``.

        Example:
            ```python
            action, _ = agent.predict(0, deterministic=True)
            actions, _ = agent.predict([0, 4, 8], deterministic=True)
            ```
        """
        core = self._core
        core.refuse_without_rule("predict()")
        vectors, batched = core.codec.read(observation, "predict()")
        masks = read_users_masks(
            core.actions, observation, action_masks, len(vectors), "action_masks", acting=True
        )
        self._reader.note_prediction(observation, vectors)
        untaught = core.learner.policy is None and core.learner.baseline is None
        if deterministic:
            exploration = 0.0
            if untaught and self._monitor is None:
                warn(f"Predicting with no policy. {HOW_TO_TEACH}")
        else:
            exploration = 1.0 if untaught or self._in_users_loop else self.exploration_rate
            self._has_predicted = True
            self._in_users_loop = False
        memories = []
        if core.rule is not None and core.learner.baseline is not None:
            memories = core.rule.memories(len(vectors), state, episode_start)
        chosen = core.choose(vectors, masks, exploration, memories)
        action = core.actions.to_members(chosen) if batched else core.actions.to_member(chosen[0])
        follows_episodes = state is not None or episode_start is not None
        return action, (memories if memories and follows_episodes else None)

    def value(self, observation: Any) -> float | FloatArray:
        """The estimated discounted return; under the average criterion, the relative value.

        Args:
            observation: One, or a batch [n, ...].

        Returns:
            A float, or an array [n].

        Example:
            ```python
            values = agent.value([0, 14])
            ```
        """
        vectors, batched = self._core.codec.read(observation, "value()")
        policy = self._core.valued_policy
        if policy is None:
            raise InvalidValueError(f"The agent has no values yet. {HOW_TO_TEACH}")
        values = policy.value(vectors) if len(vectors) else np.empty(0)
        return values if batched else float(values[0])

    def alternatives(self, observation: Any, action_masks: Any = None) -> Alternatives:
        """The chosen action, its nearest rivals and the baseline's, with what each would lose.

        It takes no step. A baseline with memory answers as at the start of an episode.

        Args:
            observation: One.
            action_masks: As for ``predict``.

        Returns:
            Rows with a ``name``, an ``action`` and a ``loss``. They print as a table, which says
            what the losses are of and where they come from.

        Example:
            ```python
            print(agent.alternatives(14))
            ```
        """
        return alternatives_at(self._core, observation, action_masks)

    def observe(
        self,
        observation: Any,
        action: Any,
        reward: Any,
        next_observation: Any,
        terminated: Any,
        truncated: Any = False,
        *,
        action_masks: Any = None,
        next_action_masks: Any = None,
        episode_start: Any = None,
        costs: Any = None,
        durations: Any = None,
    ) -> None:
        """Keep one step, or a batch, for the next ``update`` or ``learn``.

        In a batch, each argument has one more axis in front, and a single number stands for all.

        Args:
            observation: Before the step.
            action: Any that the space allows.
            reward: A number, or [n].
            next_observation: After the step.
            terminated: Whether no reward follows.
            truncated: Whether the episode was cut here, as by a time limit.
            action_masks: The actions that were allowed, as for ``predict``.
            next_action_masks: Those after the step.
            episode_start: Whether the step opens an episode. Left out, it is worked out from the
                ends of episodes, if the steps come in the order of time.
            costs: For each key of ``cost_limit``, a number or [n]. A step's ``info`` will do.
            durations: With ``duration=``, a number or [n]. If ``costs`` is an ``info`` that holds
                them, they may be left out.

        Example:
            ```python
            offline.observe([13, 14], [2, 2], [0.0, 1.0], [14, 15], [False, True])
            ```
        """
        self._refuse_during_learn("observe()")
        steps = LoggedSteps(
            observation=observation,
            action=action,
            reward=reward,
            next_observation=next_observation,
            terminated=terminated,
            truncated=truncated,
            action_masks=action_masks,
            next_action_masks=next_action_masks,
            episode_start=episode_start,
            costs=with_durations(costs, durations, self._core.task),
        )
        self._keep([steps], "observe()")
        self._in_users_loop = self._has_predicted

    def observe_table(
        self,
        table: Any,
        *,
        observation: Any,
        action: Any,
        reward: Any,
        episode: Any = None,
        terminated: Any = None,
        time: Any = None,
    ) -> Agent:
        """Keep a log with one row for each decision, in the order of time or with its column.

        A row leads to the next row of its episode, so a last row is a step only if it is
        terminated. Costs and durations are read from the columns that are named as their keys.

        Args:
            table: A pandas or Polars DataFrame, a dict of columns, or a list of each row's dict.
            observation: The column of each coordinate, whose name it becomes.
            action: The column of each axis. Labels are looked up in ``action_names``.
            reward: Its column.
            episode: The column that tells episodes apart. Their rows may be interleaved.
            terminated: The column that says whether no reward follows.
            time: The column of numbers, dates or ISO text that orders each episode's rows. A gap
                in it ends an episode, unless steps have durations.

        Returns:
            The agent.

        Example:
            ```python
            log = {"cell": [9, 13, 14], "move": [1, 2, 2], "pay": [0, 0, 1], "done": [0, 0, 1]}
            offline.observe_table(
                log, observation="cell", action="move", reward="pay", terminated="done"
            )
            ```
        """
        self._refuse_during_learn("observe_table()")
        reader = TableReader(table, self._core, has_env=self._connection is not None)
        steps = reader.steps(observation, action, reward, episode, terminated, time)
        self._keep([steps], "observe_table()")
        reader.finish()
        return self

    def observe_dataset(self, data: Any) -> Agent:
        """Keep every step of a Minari dataset, some of its episodes, or an SB3 replay buffer.

        Args:
            data: One of those. Masks and costs are read from an episode's ``infos``.

        Returns:
            The agent.
        """
        self._refuse_during_learn("observe_dataset()")
        if hasattr(data, "observation_space"):
            check_same_spaces(self._core, data, "The data")
        steps = dataset_steps(data, self.observation_space, self.action_space)
        self._keep(steps, "observe_dataset()")
        return self

    def update(self) -> Agent:
        """Solve with all that is known, and for ``cost_limit`` as it now is. Takes no step.

        Returns:
            The agent.

        Example:
            ```python
            action, _ = offline.update().predict(14, deterministic=True)
            ```
        """
        self._refuse_during_learn("update()")
        if not (self._record.observed or self.history.steps or self._core.has_known_arrays):
            raise InvalidValueError("update() has no steps to learn from; call observe() first.")
        self._pass_limits_to_learner()
        with self._telling_of_drift():
            self._core.learner.update()
        self._core.limits_at_last_solve = self._core.settings.limits
        if not self._core.has_known_arrays and self.solution is not None:
            step = self.history.steps + self._record.observed
            self.history.solves.append((step, float(self.solution.objective)))
        return self

    def drop_baseline(self) -> Agent:
        """Let the best learned policy act from now on, even if it has not beaten ``baseline``.

        The agent forgets the rule, so ``forecast`` is then that of the learned policy.

        Returns:
            The agent.

        Example:
            ```python
            agent.drop_baseline().export("lake.onnx")
            ```
        """
        self._refuse_during_learn("drop_baseline()")
        self._core.drop_baseline()
        return self

    def set_env(self, env: Any) -> None:
        """Go on in this environment, whose spaces must match the agent's.

        Args:
            env: As for ``Agent``. What was learned stays, unless new steps show a ``drift``.
        """
        self._refuse_during_learn("set_env()")
        source = Source(env)
        check_same_spaces(self._core, source, "The environment")
        self._connect(source, env)

    def close(self) -> None:
        """Let go of the environment, and close it if the agent made it. ``predict`` still works."""
        self._refuse_during_learn("close()")
        self._disconnect()

    def save(self, path: archive.Target) -> None:
        """Write the agent to one file, in one step.

        Args:
            path: A path or a binary file. A name with no suffix gets ``.zip``.

        Example:
            ```python
            agent.save("lake.zip")
            ```
        """
        self._solve_for_changed_limits()
        self._write(path, self.num_timesteps)

    def explain(self, leaves: int = 8, steps: int = 0) -> readable.Rules:
        """A small decision tree that acts much as the policy does.

        Args:
            leaves: The most that it may have, up to 64. It has fewer if more would gain little.
            steps: The most steps of the environment with which to choose, tune and measure the
                rules. They are outside the budget of ``learn``. Known arrays need none.

        Example:
            ```python
            print(agent.explain(leaves=4))
            ```
        """
        self._solve_for_changed_limits()
        if self._core.learner.baseline is None:  # An early format keeps nothing of a missing rule.
            self._core.refuse_without_rule("explain()")
        return readable_rules(self, leaves, steps)

    def report(
        self,
        path: str | os.PathLike[str],
        env: Any = None,
        *,
        episodes: int | None = None,
        leaves: int = 8,
        title: str | None = None,
        measures: Iterable[str] | None = None,
        scenarios: Mapping[str, Any] | None = None,
    ) -> None:
        """Write one HTML page that says which policy to run, and why. Needs the extra ``plot``.

        With ``env``, ``episodes``, ``measures`` or ``scenarios``, the baseline, the tuned rule, the
        readable rules and the learned policy all play new episodes, outside the budget.

        Args:
            path: The file. A name with no suffix gets ``.html``.
            env: As for ``evaluate``.
            episodes: How many each plays, in each environment; by default 100.
            leaves: As for ``explain``.
            title: The heading.
            measures: As for ``evaluate``. Each gets a row of the table.
            scenarios: Other environments by name, as in ``{"demand +20%": env}``. The policy and
                the baseline play in each as they are.

        Example:
            ```python
            agent.report("lake.html")
            ```
        """
        target = checked_target(path)
        request = _presented.Request.checked(self, title, env, episodes, measures, scenarios)
        self._solve_for_changed_limits()
        rules = readable_rules(self, leaves)
        write_page(target, _presented.report_record(self, rules, request))

    def _repr_html_(self) -> str | None:
        """The report's verdict, which a notebook shows in place of ``repr``."""
        if self.solution is None and self.forecast is None:
            return None
        return summary_html(_presented.verdict(self))

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the policy as an ONNX model, which runs without this package. Needs ``onnx``.

        The model takes ``observation``, float32 [n, size] and flat; ``action_masks`` is optional.
        It gives ``action`` [n, ...], and under cost limits also ``probabilities``. A warning says
        if float32 is too coarse, so that ``observation64`` is needed as well.

        It refuses while ``baseline`` is the policy that acts; see ``drop_baseline``.

        Args:
            path: The file. A name with no suffix gets ``.onnx``.

        Example:
            ```python
            agent.export("lake.onnx")
            ```
        """
        self._solve_for_changed_limits()
        write_onnx(self._core, path)

    @classmethod
    def load(
        cls,
        path: archive.Target,
        env: Any = None,
        *,
        features: Any = None,
        constraints: Any = None,
        baseline: Any = None,
        tune: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> Agent:
        """Read a saved agent. It predicts as it is, and with ``env`` it can go on learning.

        Args:
            path: What ``save`` wrote.
            env: Anything that ``Agent`` takes as its environment.
            features: Your own feature function again, since the file holds no code.
            constraints: Likewise, if they hold functions and the agent has yet to learn.
            baseline: Likewise your rule, which acts unless the agent had beaten it. Without a rule
                that should act, ``predict`` and ``learn`` refuse; see ``drop_baseline``. With
                another rule, the figures of the earlier one are dropped.
            tune: Other ranges than the file's, or the same if they hold choices other than numbers
                and text. With other ranges or defaults, tuning starts again from the defaults.
            **options: ``n_jobs``, ``verbose`` or ``tensorboard_log``. SB3's ``device``,
                ``force_reset`` and ``print_system_info`` are taken and have no effect.

        Example:
            ```python
            agent = Agent.load("lake.zip", "FrozenLake-v1")
            ```
        """
        options = _persistence.checked_options(options)
        restored = _persistence.load(path, UsersCode(features, constraints, baseline, tune))
        agent = cls(restored, **options)
        if env is not None:
            agent.set_env(env)
        return agent

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy or a pickle is what ``save`` and ``load`` give: an agent with no environment."""
        settings = self._core.settings
        file = io.BytesIO()
        self.save(file)
        options = {name: getattr(self, name) for name in _persistence.OPTIONS}
        load = functools.partial(
            type(self).load,
            features=settings.features if is_users_code(settings.features) else None,
            constraints=settings.constraints,
            baseline=settings.baseline,
            tune=None if settings.baseline is None else settings.tune,
            **options,
        )
        return load, (file,), {"exploration_rate": self.exploration_rate}

    def __repr__(self) -> str:
        place = self._record.env_id or self.observation_space
        goal = f"gamma={self.gamma}" if self.gamma < 1 else f"{self.criterion} reward"
        return f"<Agent for {place}, {goal}, {self.num_timesteps:,} steps>"

    def _solve_for_changed_limits(self) -> None:
        """Solve for limits that have been changed, so that no file holds a policy for others."""
        changed = self._core.settings.limits != self._core.limits_at_last_solve
        if changed and self.solution is not None and self._monitor is None:
            self.update()


def _load_through_instance(cls: type[Agent], *arguments: Any, **keywords: Any) -> Agent:
    warn(
        "load() returns a new agent and leaves this one as it was. Write: agent = Agent.load(path)"
    )
    return cls.load(*arguments, **keywords)

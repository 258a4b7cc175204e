"""Logs as tables, and the example that reads one from a file."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from gymnasium.spaces import Box, Dict, Discrete, MultiDiscrete

from lp_resolve_agent import Agent, LPResolveError

EXAMPLES = Path(__file__).parents[2] / "examples"
COLUMNS = {"observation": "wear", "action": "did", "reward": "pay", "episode": "unit"}
LOG = {
    "unit": ["a", "b", "a", "b", "a", "b"],
    "wear": [0, 3, 1, 4, 2, 5],
    "did": ["run", "run", "replace", " Run", "run", "replace"],
    "pay": [1, 2, 3, "4.5", 5, 6],
    "broke": [False, False, False, False, False, True],
}


def machine(**settings):
    settings = {"action_names": ["run", "replace"]} | settings
    return Agent.from_spaces(Discrete(9), Discrete(2), seed=0, **settings)


def stored_steps(agent):
    return agent._core.learner.run.experience.steps


@pytest.mark.parametrize("frame", [dict, pd.DataFrame, lambda x: pd.DataFrame(x, index=[9] * 6)])
def test_a_row_leads_to_the_next_of_its_episode(frame):
    agent = machine().observe_table(frame(LOG), **COLUMNS, terminated="broke")
    steps = stored_steps(agent)
    assert steps.observations[:, 0].tolist() == [0, 1, 3, 4, 5]
    assert steps.next_observations[:4, 0].tolist() == [1, 2, 4, 5]
    assert steps.indices.tolist() == [0, 1, 0, 0, 1] and steps.rewards.tolist() == [1, 3, 2, 4.5, 6]
    flags = [np.flatnonzero(x).tolist() for x in (steps.first, steps.truncated, steps.terminated)]
    assert flags == [[0, 2], [1], [4]] and agent._core.names.observations == ["wear"]


def test_costs_and_durations_come_from_their_columns():
    agent = machine(cost_limit={"oil": 3}, duration="hours")
    agent.observe_table(LOG | {"oil": range(6), "hours": np.arange(6) / 2}, **COLUMNS)
    assert stored_steps(agent).costs[:, 0].tolist() == [0, 2, 1, 3]
    assert stored_steps(agent).durations.tolist() == [0, 1, 0.5, 1.5]


def test_an_episode_lasts_as_many_steps_as_it_has_rows():
    log = {"unit": np.arange(200) // 4, "wear": [0] * 200, "did": [0] * 200, "pay": [1] * 200}
    with pytest.warns(UserWarning, match="operator's own"):
        assert machine().observe_table(log, **COLUMNS).update().forecast.mean == pytest.approx(4)


def test_a_clock_that_runs_out_keeps_the_last_decision():
    log = {"unit": np.arange(8) // 4, "wear": np.arange(8) % 4, "did": [0] * 8, "pay": [1] * 8}
    agent = machine(criterion="total").observe_table(log, **COLUMNS)
    assert stored_steps(agent).terminated.sum() == 2


def test_columns_find_their_coordinates_by_name():
    space = Dict(age=Discrete(9), heat=Box(0, 9, ()))
    agent = Agent.from_spaces(space, MultiDiscrete([2, 3]))
    log = {"heat": [0.5, 1.5], "age": [3, 4], "x": [1, 0], "y": [2, 0], "pay": [0, 0]}
    agent.observe_table(log, observation=["heat", "age"], action=["x", "y"], reward="pay")
    agent.observe_table(log, observation=["age", "heat"], action=["y", "x"], reward="pay")
    assert stored_steps(agent).observations.tolist() == [[3, 0.5]] * 2
    assert stored_steps(agent).indices.tolist() == [5, 5]


def test_headings_find_their_coordinates_in_any_letter_case_and_spacing():
    agent = Agent.from_spaces(MultiDiscrete([9, 9]), Discrete(2), observation_names=["Age", "Heat"])
    log = {"HEAT ": [1, 2], " age": [7, 8], "did": [0, 0], "Pay": ["−3", "0"]}
    agent.observe_table(log, observation=["HEAT ", "age"], action="did", reward="pay")
    steps = stored_steps(agent)
    assert steps.observations.tolist() == [[7, 1]] and steps.rewards.tolist() == [-3]


def test_an_episode_is_not_split_in_silence_by_its_spelling():
    units = ["é", "b", "e\u0301 ", "b", "é", "b"]
    assert len(stored_steps(machine().observe_table(LOG | {"unit": units}, **COLUMNS))) == 4
    with pytest.warns(UserWarning, match="both 'b' and 'B'") as caught:
        machine().observe_table(LOG | {"unit": [*units[:5], "B"]}, **COLUMNS)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("kind", [int, float, str])
def test_names_that_are_numbers_are_looked_up_whatever_the_cells_type(kind):
    agent = Agent.from_spaces(Discrete(9), Discrete(3), action_names=[1, 2, 3])
    agent.observe_table(LOG | {"did": [*map(kind, [1, 2, 2, 1, 1, 1])]}, **COLUMNS)
    assert stored_steps(agent).indices.tolist() == [0, 1, 1, 0]


def test_a_fraction_is_not_rounded_into_a_box_of_whole_numbers():
    agent = Agent.from_spaces(Discrete(9), Box(0, 5, (1,), int))
    with pytest.raises(LPResolveError, match=r"'did' has 2\.5 in row 1"):
        agent.observe_table(LOG | {"did": [0, 2.5, 0, 0, 0, 0]}, **COLUMNS)


def test_a_table_that_is_refused_renames_nothing():
    agent = Agent.from_spaces(Discrete(9), Discrete(3), actions=[0, 1])
    with pytest.raises(LPResolveError, match="not among"):
        agent.observe_table(LOG | {"did": [2] * 6}, **COLUMNS)
    assert agent._core.names.observations == ["observation"]


def test_labels_with_no_names_are_numbered_once_and_the_user_is_told():
    agent = machine(action_names=None)
    with pytest.warns(UserWarning, match="0: 'run'"):
        agent.observe_table(LOG | {"did": ["run"] * 6}, **COLUMNS)
    with pytest.warns(UserWarning, match="0: 'run', 1: 'replace'"):
        agent.observe_table(LOG, **COLUMNS)
    assert stored_steps(agent).indices.tolist() == [0] * 4 + [0, 1, 0, 0]
    with pytest.raises(LPResolveError, match="action_names="):
        Agent("FrozenLake-v1").observe_table(LOG, **COLUMNS)


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        *[("pay", cell, "is empty") for cell in (None, np.nan, pd.NA, " ")],
        ("unit", None, "is empty"),
        ("pay", "n/a", "has 'n/a'"),
        ("pay", np.inf, "has inf"),
        ("wear", 2.5, "has 2.5"),
        ("wear", 9, "has 9"),
        ("did", "paint", "has 'paint'"),
        ("broke", 2, "has 2"),
    ],
)
def test_a_bad_cell_is_named_and_nothing_is_kept(column, cell, message):
    agent = machine()
    cells = [*LOG[column][:4], cell, LOG[column][5]]
    with pytest.raises(LPResolveError, match=f"'{column}' {message} in row 4"):
        agent.observe_table(LOG | {column: cells}, **COLUMNS, terminated="broke")
    assert not len(stored_steps(agent)) and "observations" not in agent._core.names.given


@pytest.mark.parametrize(
    ("table", "columns", "message"),
    [
        (LOG, {"reward": "profit"}, "no column 'profit'.*'pay'"),
        (pd.DataFrame(LOG)[[*LOG, "pay"]], {}, "2 columns 'pay'"),
        (LOG, {"observation": ["wear", "pay"]}, "names 2 column"),
        (LOG | {"pay": [1]}, {}, "'pay' has 1 rows"),
        (pd.DataFrame(LOG)[:0], {}, "no rows"),
        (LOG, {"episode": "wear"}, "no row that is terminated"),
        ("log.csv", {}, "read_csv"),
    ],
)
def test_a_table_of_the_wrong_shape_is_refused(table, columns, message):
    with pytest.raises(LPResolveError, match=message):
        machine().observe_table(table, **COLUMNS | columns)


@pytest.fixture(scope="module")
def read():
    return runpy.run_path(str(EXAMPLES / "csv_log.py"))["read"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_the_example_reads_a_file_as_a_spreadsheet_saves_it(read, encoding, tmp_path):
    text = "N° 4\r\n\r\nNote; Profit;WEAR;Action;Shift\r\nok;1,5;0,052;run;1\r\n;;;;\r\n;-2;0;x;1"
    path = tmp_path / "log.csv"
    path.write_bytes(text.encode(encoding))
    assert read(path) == {
        "shift": ["1", "1"],
        "wear": ["0.052", "0"],
        "action": ["run", "x"],
        "profit": ["1.5", "-2"],
    }


def test_the_example_does_not_guess_at_a_comma(read, tmp_path):
    path = tmp_path / "log.csv"
    path.write_text('shift,wear,action,profit\n1,0,run,"1,500"')
    with pytest.raises(ValueError, match="thousands"):
        read(path)

"""The comparison with DQN, from its command line to its report."""

import pytest

from benchmarks import versus_dqn
from benchmarks._runs import ACCESS, Runs


def test_the_quick_run_spends_equal_budgets_and_resumes(tmp_path):
    command = ["--quick", "--seeds", "1", "--out", str(tmp_path)]
    versus_dqn.main(command)
    runs = Runs(tmp_path)
    for name in versus_dqn.QUICK_PROBLEMS:
        (dqn,) = runs.dqn(name)
        assert dqn["final"]["transitions"] == versus_dqn.QUICK_BUDGET
        for access in ACCESS:
            (agent,) = runs.agent(name, access)
            assert 0 < agent["final"]["transitions"] <= versus_dqn.QUICK_BUDGET
    (cart,) = runs.agent("CartPole-v1", "online")
    assert cart["curve"] and cart["final"]["return"] > runs.reference("CartPole-v1")["random"]
    assert "not run" not in (tmp_path / "report.md").read_text()
    assert (tmp_path / "versus_dqn.png").read_bytes().startswith(b"\x89PNG")

    before = [path.read_text() for path in sorted(tmp_path.glob("*.jsonl"))]
    versus_dqn.main(command)
    assert [path.read_text() for path in sorted(tmp_path.glob("*.jsonl"))] == before


def test_dqn_is_tuned_for_an_environment_that_is_not_listed(tmp_path):
    name = "Blackjack-v1"  # its observation is a Tuple, which DQN does not take as it is
    versus_dqn.main(["--env", name, "--budget", "150", "--seeds", "1", "--out", str(tmp_path)])
    runs = Runs(tmp_path)
    best = max(runs.tuning(name), key=lambda run: run["final"]["return"])
    assert len(runs.tuning(name)) == 4
    assert [run["settings"] for run in runs.dqn(name)] == [best["settings"]]
    assert name in (tmp_path / "report.md").read_text()


def test_an_unknown_environment_is_a_usage_error(capsys):
    with pytest.raises(SystemExit):
        versus_dqn.main(["--env", "Nowhere-v0"])
    assert "module:Id" in capsys.readouterr().err

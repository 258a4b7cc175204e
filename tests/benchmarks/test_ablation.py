"""The variants of all ablations, and the table of the parts that act only on special tasks."""

import pkgutil

import pytest

from benchmarks import ablation
from benchmarks.harness.records import Records
from benchmarks.harness.variant import Variant
from benchmarks.operations import sides
from benchmarks.tasks import reach, special
from lp_resolve_agent.training import run
from lp_resolve_agent.training.settings import Hyperparameters

VARIANTS = {
    **ablation.VARIANTS,
    **{name: variant for name, (_, variant) in ablation.CONTROL.items()},
    **{name: variant for name, (variant, _) in ablation.SPECIAL.items()},
    **reach.VARIANTS,
    **sides.VARIANTS,
}


@pytest.mark.parametrize("name", VARIANTS)
def test_every_variant_changes_what_it_names(name, monkeypatch):
    variant = VARIANTS[name]
    received = []
    make_roster = run.Roster

    def spy(task, rng, model, settings, *others):
        received.append(settings)
        return make_roster(task, rng, model, settings, *others)

    monkeypatch.setattr(run, "Roster", spy)
    with variant.agent(special.set_point(), seed=0):
        for path, value in variant.constants.items():
            assert pkgutil.resolve_name(path) == value
    for path, value in variant.constants.items():
        assert pkgutil.resolve_name(path) != value
    assert received == [variant.hyperparameters()]
    assert (received[0] != Hyperparameters()) == bool(variant.settings)


@pytest.mark.parametrize("path", ["absent", "absent.prior", "table.absent"])
def test_a_setting_that_does_not_exist_is_refused(path):
    with pytest.raises((AttributeError, TypeError), match="absent"):
        Variant({path: False}).hyperparameters()


@pytest.mark.parametrize("name", ablation.SPECIAL_TASKS)
def test_a_special_task_can_be_learned_and_scored(name):
    trial = ablation.Trial(name, 30, "online")
    record = ablation.run_special(trial, Variant(), seed=0)
    assert isinstance(record["score"], float)


def test_the_special_table_compares_each_part_seed_by_seed_and_resumes(tmp_path, monkeypatch):
    def made_up(trial, variant, seed):
        scores = [1, 2, 9, 4, 0] if variant.settings else [5, 2, 7, 6, 8]
        return {"score": scores[seed]}

    command = ["--special", "--out", str(tmp_path)]
    monkeypatch.setattr(ablation, "run_special", made_up)
    ablation.main(command)
    monkeypatch.setattr(ablation, "run_special", pytest.fail)
    ablation.main(command)

    trial_count = sum(len(trials) for _, trials in ablation.SPECIAL.values())
    assert len(Records(tmp_path / "ablation_special.jsonl").select()) == 2 * 5 * trial_count
    report = (tmp_path / "report.md").read_text(encoding="utf-8")
    assert report.count("| 6 (2) | 2 (0) | 3, 1, 1 |") == trial_count

"""The benchmarks' exact judges, against figures that were computed independently."""

import pytest

from benchmarks.tasks.exact import ExactModel
from benchmarks.tasks.long_run import ZIPKIN
from benchmarks.tasks.scorers import Queue
from benchmarks.tasks.true_lp import car
from lp_resolve_envs import CrissCrossEnv, LostSalesEnv


@pytest.mark.parametrize(("lead_time", "penalty"), [key for key in ZIPKIN if key[0] < 4])
def test_zipkins_optima(lead_time, penalty):
    model = ExactModel.of(LostSalesEnv(lead_time, penalty))
    optimum = -model.average_reward(model.optimal_policy())
    assert optimum == pytest.approx(ZIPKIN[lead_time, penalty], abs=0.006)


def test_the_optimum_of_a_network_that_is_too_large_to_factorise():
    model = ExactModel.of(CrissCrossEnv(0.6, 1, 20))
    assert -model.average_reward(model.optimal_policy()) == pytest.approx(2.829, rel=0.001)


def test_the_queues_optimum():
    assert Queue().optimum() == pytest.approx(-389.3, abs=0.05)


def test_the_cars_true_lp_and_its_best_return():
    instance = car()
    assert -instance.optimum.objective == pytest.approx(10.0706, abs=5e-5)
    assert instance.model.episode_return() == pytest.approx(-108, abs=0.5)

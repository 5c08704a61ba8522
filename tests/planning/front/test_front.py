"""A front over all trade-offs, and what it says of itself."""

import highspy
import numpy as np
import pytest

import isofront
from benchmarks.baselines import simplex_chain
from isofront import InputError, Settings
from isofront_planning.evaluation import DoseCalculator, own_program
from isofront_planning.executor import LocalExecutor
from isofront_planning.formulation import all_weights
from isofront_planning.front import WeightSpace
from isofront_planning.front.error import certified_errors
from isofront_planning.sweep import plan_case
from tests.support.cases import beside_a_brainstem


def test_it_spans_every_trade_off_and_reaches_full_coverage(front_result):
    rows = [plan.metrics.columns() for plan in front_result.plans]
    assert [plan.plan_id for plan in front_result.plans] == list(range(40))
    assert all(plan.status == "converged" for plan in front_result.plans)
    assert max(row["coverage"] for row in rows) > 0.999
    assert min(row["coverage"] for row in rows) > 0.85
    assert max(row["gradient_index"] for row in rows) < 6
    for name, ratio in {"beam_on_min": 2, "mean_gy:Cochlea": 1.5, "max_gy:Brainstem": 1.1}.items():
        values = [row[name] for row in rows]
        assert max(values) > ratio * min(values), name


def test_its_pareto_set_counts_the_organs(front_result):
    names = ["coverage", "selectivity", "gradient_index", "beam_on_min"]
    names += [f"{kind}_gy:{o}" for o in ("Cochlea", "Brainstem") for kind in ("mean", "max")]
    costs = np.array([[p.metrics.columns()[name] for name in names] for p in front_result.plans])
    costs[:, :2] *= -1
    unbeaten = [i for i, row in enumerate(costs) if (costs <= row).all(axis=1).sum() == 1]
    assert front_result.summary.pareto_ids == tuple(unbeaten)


@pytest.mark.slow
def test_the_certified_error_bounds_the_true_one(front_result):
    plans = front_result.plans
    calculator = DoseCalculator(front_result)
    program = own_program(front_result, plans[0])
    engine = calculator.evaluator.engine()
    times = np.array([plan.times_min.ravel() for plan in plans])
    misses = np.maximum(program.signs - times @ program.phi(calculator.worker.backend, engine), 0)
    costs = program.costs(misses, [None] * 40, organs=2)
    costs[:, 3] = [program.beam_on_scale * plan.metrics.beam_on_min for plan in plans]
    weights = [plan.weights for plan in plans]
    objectives = (all_weights(weights) * costs).sum(axis=1)
    assert objectives == pytest.approx([plan.objective for plan in plans], rel=1e-3)

    tried = WeightSpace(2).random(200, seed=0)
    certified = certified_errors(weights, costs, np.array([p.lower_bound for p in plans]), tried)
    stated = front_result.summary.front_error
    assert stated.certified_worst == pytest.approx(certified.max(), abs=0.002)
    highspy.Highs.resetGlobalScheduler(True)  # Another test may have given it other threads.
    optima = simplex_chain(program, engine, program.bounds(tried[:6], [None] * 6))
    true = 1 - [best.objective for best in optima] / (all_weights(tried[:6]) @ costs.T).min(axis=1)
    assert (true > 0).all()
    assert (true < certified[:6]).all()
    assert np.median(true) < stated.measured_worst


@pytest.mark.slow
def test_it_does_not_depend_on_the_workers_and_survives_a_folder(front_result, tmp_path):
    def weights(workers):
        # Other threads in a worker would round its products otherwise.
        with LocalExecutor(workers=workers, threads=1) as executor:
            events = plan_case(front_result.case, Settings(front=11), executor)
            return {e.plan_id: e.weights for e in events if isinstance(e, isofront.Plan)}

    assert weights(1) == weights(2)
    isofront.save_result(front_result, tmp_path)
    loaded = isofront.load_result(tmp_path)
    assert loaded.settings == front_result.settings
    assert loaded.summary.front_error == front_result.summary.front_error
    assert loaded.plan(20).weights == front_result.plan(20).weights


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"front": 0}, "from 1"),
        ({"front": 10**6}, "Too many plans"),
        ({"front": 9, "weights": isofront.slider_grid(2)}, "its own weights"),
        ({"front": 9, "method": "paper"}, "no front"),
        ({"weights": WeightSpace(1).random(2, seed=0)}, "each of the 2 organs"),
    ],
)
def test_settings_that_do_not_fit_are_refused(given, message):
    with pytest.raises(InputError, match=message):
        isofront.plan(beside_a_brainstem(), Settings(**given))

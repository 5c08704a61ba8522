"""The paper's quality study: 20 seeds and 9 weights, against sequential simplex.

Usage: python -m benchmarks.quality [SEEDS]

The reference solves both passes of each plan exactly, with low-dose points of its own and seeds of
its own. Each metric is set against the reference's mean for that case and weight.
"""

import sys
from dataclasses import replace

import numpy as np

import isofront
from benchmarks.baselines import simplex_near
from benchmarks.common import first_sample, grid, one_process_a_core, plan_on_one_core, print_table
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.formulation import dose_volumes
from isofront_planning.passes import sample_second_pass

METRICS = ("coverage", "selectivity", "gradient_index", "beam_on_min")
CASES = ("VS01", "VS02")
_calculators = {}


def measure(name, seed):
    """[adaptive or simplex, weight, metric]"""
    case = isofront.phantom(name)
    settings = replace(grid(3), seed=seed)
    result = plan_on_one_core(case, settings)
    calculator = _calculators.setdefault(name, DoseCalculator(result, keep_rates=True))
    worker = calculator.worker
    evaluator = calculator.evaluator
    patient = calculator.patient
    engine = calculator.evaluator.engine()
    prepared, first = first_sample(case, 1000 + seed, result.formulation.isocentres_mm)
    first_phi = first.program.phi(worker.backend, engine)
    reference = []
    for plan in result.plans:
        times = simplex_near(first.program, first_phi, plan.weights, plan.times_min.ravel())[None]
        dose = evaluator.volumes.dose(worker, engine, times)[:, : len(patient.cells.size_mm)]
        volumes = dose_volumes(worker.backend, dose, patient.cells, patient.prescriptions_gy)
        ratios = evaluator.limit_ratios(worker, times)[0]
        own_seed = 1000 * (plan.plan_id + 1) + seed
        program = sample_second_pass(
            worker, evaluator.patient, first, prepared.allotment, volumes, ratios, own_seed
        ).program
        times = simplex_near(program, program.phi(worker.backend, engine), plan.weights, times[0])
        reference.append(calculator.metrics(times))
    both = [plan.metrics for plan in result.plans], reference
    return [[[getattr(metrics, metric) for metric in METRICS] for metrics in each] for each in both]


def main(seeds=20):
    jobs = [(name, seed) for name in CASES for seed in range(seeds)]
    with one_process_a_core() as pool:
        values = np.reshape(
            list(pool.map(measure, *zip(*jobs, strict=True))), (len(CASES), seeds, 2, 9, -1)
        )
    differences = 100 * (values / values[:, :, 1:].mean(axis=1, keepdims=True) - 1)
    means = differences.mean(axis=(0, 1, 3))
    deviations = differences.std(axis=(0, 1, 3))
    print_table(
        ["Mean ± SD, %", *METRICS],
        (
            [
                name,
                *(
                    f"{mean:.1f} ± {deviation:.1f}"
                    for mean, deviation in zip(means[i], deviations[i], strict=True)
                ),
            ]
            for i, name in enumerate(("Adaptive", "Simplex"))
        ),
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

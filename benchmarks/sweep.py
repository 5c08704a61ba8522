"""Speed and accuracy of the adaptive method beside the paper's method and HiGHS, in one run.

Usage: python -m benchmarks.sweep [--out DIR] [CASE ...]

The adaptive method runs whole, through the gateway and Ray. The baselines are timed on a sample
and scaled. HiGHS runs in one process a core, and also gives the reference optima.
"""

import argparse
import json
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from itertools import repeat
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.baselines import Optimum, paper_seconds, simplex_chain, simplex_near
from benchmarks.common import first_sample, grid, hardware, load_case, print_table, service
from isofront.exports.labels import COLOURS
from isofront_planning.dose import beam_on_min
from isofront_planning.evaluation import own_program
from isofront_planning.executor import local_backend, usable_cores

CASES = ["VS01", "VS03", "ME02", "MM02", "001", "032", "189"]
#: On the 21 × 21 grid: a path along each slider in turn, on which HiGHS is timed.
CHAIN = np.array([(8, 11), (8, 12), (9, 12), (9, 13), (8, 13)]) @ [21, 1]
#: Where else accuracy is checked: the corners, and more plans off the coarse levels.
CHECKED = np.array(
    [
        (0, 0),
        (0, 20),
        (20, 0),
        (20, 20),
        (1, 2),
        (2, 18),
        (18, 1),
        (19, 19),
        (13, 6),
        (3, 9),
        (17, 12),
    ]
) @ [21, 1]


def reference(program, engine, plan):
    phi = program.phi(local_backend(), engine)
    times = simplex_near(program, phi, plan.weights, plan.times_min.ravel())
    u = program.point_weights(plan.weights)
    misses = np.maximum(program.signs - times @ phi, 0)
    beam_on = plan.weights.beam_on * program.beam_on_scale * beam_on_min(times)
    return Optimum(np.where(np.isinf(u), 0, u) @ misses + beam_on, times, seconds=None)


def measure(name, client, pool):
    case = load_case(name)
    cores = usable_cores()
    small = client.plan(case, grid(9))
    full = client.plan(case, grid(21))
    prepared, first = first_sample(case, isocentres_mm=full.formulation.isocentres_mm)
    engine = prepared.patient.engine(case)
    weights = full.settings.weights

    def second_pass(result):
        program = result.formulation.program
        return program, program.bounds(
            result.settings.weights, [p.low_dose_mask for p in result.plans]
        )

    passes = [
        (first.program, first.program.bounds(weights, [None] * len(weights))),
        second_pass(full),
    ]
    paper = np.array(paper_seconds(passes[0][0], engine, passes[0][1], [81, 441]))
    for index, (program, bounds) in enumerate([second_pass(small), passes[1]]):
        paper[index] += paper_seconds(program, engine, bounds, [len(bounds)])[0]

    chains = [
        pool.submit(simplex_chain, program, engine, bounds[CHAIN]) for program, bounds in passes
    ]
    plans = [full.plans[i] for i in CHECKED]
    # These also keep the other cores busy while a chain is timed, as a real sweep would.
    optima = list(
        pool.map(reference, [own_program(full, plan) for plan in plans], repeat(engine), plans)
    )
    seconds = np.array([[optimum.seconds for optimum in chain.result()] for chain in chains])
    # A sweep would follow whichever slider is the faster to step along.
    cold = seconds[:, 0].sum()
    warm = seconds[:, 1:].reshape(2, -1, 2).mean(axis=1).min(axis=1).sum()
    pairs = list(
        zip(plans + [full.plans[i] for i in CHAIN], optima + chains[1].result(), strict=True)
    )
    return {
        "case": name,
        "seconds_81": asdict(small.summary.seconds),
        "seconds_441": asdict(full.summary.seconds),
        "paper_81": paper[0],
        "paper_441": paper[1],
        "highs_cold_441": 441 * cold / cores,
        "highs_warm_441": cold + (441 / cores - 1) * warm,
        "objective_errors": [plan.objective / best.objective - 1 for plan, best in pairs],
        "beam_on_errors": [
            abs(plan.metrics.beam_on_min / best.beam_on_min - 1) for plan, best in pairs
        ],
        "bounds_violated": sum(bool(plan.lower_bound > best.objective) for plan, best in pairs),
        "gaps": np.quantile([plan.gap for plan in full.plans], [0.5, 1]).tolist(),
        "unconverged": sum(plan.status != "converged" for plan in (*small.plans, *full.plans)),
        "organ_ratio": max(
            p.metrics.structure(o.name).max_gy / o.limit_gy for p in full.plans for o in case.organs
        ),
    }


def passes(row, plans):
    return row[f"seconds_{plans}"]["pass1"] + row[f"seconds_{plans}"]["pass2"]


def report(rows):
    def against(row, baseline, plans):
        seconds = row[f"{baseline}_{plans}"]
        return f"{seconds:,.0f} ({seconds / passes(row, plans):,.0f}×)"

    def percent(values, *statistics):
        return " / ".join(f"{100 * statistic(values):.2f}" for statistic in statistics)

    print(hardware())
    print_table(
        [
            "Case",
            "Adaptive, 81",
            "Paper, 81",
            "Adaptive, 441",
            "Paper, 441",
            "HiGHS warm, 441",
            "HiGHS cold, 441",
            "Outside the passes, 441",
        ],
        (
            [
                r["case"],
                f"{passes(r, 81):.1f}",
                against(r, "paper", 81),
                f"{passes(r, 441):.1f}",
                *(against(r, b, 441) for b in ("paper", "highs_warm", "highs_cold")),
                f"{r['seconds_441']['total'] - passes(r, 441):.1f}",
            ]
            for r in rows
        ),
    )
    print_table(
        [
            "Case",
            "Objective, mean / max %",
            "Beam-on, mean / max %",
            "Certified gap, median / max %",
            "Bounds violated",
            "Unconverged",
            "OAR max / limit",
        ],
        (
            [
                r["case"],
                percent(r["objective_errors"], np.mean, np.max),
                percent(r["beam_on_errors"], np.mean, np.max),
                percent(r["gaps"], np.min, np.max),
                r["bounds_violated"],
                r["unconverged"],
                f"{r['organ_ratio']:.4f}",
            ]
            for r in rows
        ),
    )
    errors = np.concatenate([row["beam_on_errors"] for row in rows])
    print(f"\nBeam-on time is within 2 % for {(errors <= 0.02).sum()} of {len(errors)} plans.")


def plot(rows, path):
    figure = Figure((9, 3.6), layout="constrained")
    axes = figure.subplots()
    x = np.arange(len(rows))
    series = {
        "Adaptive": [passes(row, 441) for row in rows],
        "HiGHS, warm (scaled)": [row["highs_warm_441"] for row in rows],
        "The paper's method (scaled)": [row["paper_441"] for row in rows],
        "HiGHS, cold (scaled)": [row["highs_cold_441"] for row in rows],
    }
    for index, (name, seconds) in enumerate(series.items()):
        axes.bar(x + 0.2 * (index - 1.5), seconds, 0.19, label=name, color=COLOURS[index])
    axes.set(yscale="log", ylabel="Seconds for both passes of 441 plans", title=hardware())
    axes.set_xticks(x, [row["case"] for row in rows])
    figure.legend(loc="outside right upper", frameon=False)
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--out", type=Path, default=Path("build/benchmark"))
    arguments = parser.parse_args()
    rows = []
    arguments.out.mkdir(parents=True, exist_ok=True)
    with service() as client, ProcessPoolExecutor(usable_cores(), get_context("spawn")) as pool:
        for name in arguments.cases:
            rows.append(measure(name, client, pool))
            (arguments.out / "sweep.json").write_text(json.dumps(rows, indent=1))
    report(rows)
    plot(rows, arguments.out / "sweep.png")


if __name__ == "__main__":
    main()

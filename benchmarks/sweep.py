"""Speed and accuracy of the adaptive method beside the paper's method and HiGHS, in one run.

Usage: python -m benchmarks.sweep [--out DIR] [CASE ...]

The adaptive method runs whole, through the gateway and Ray. The baselines are timed on a sample
and scaled. HiGHS runs in one process a core, and its solutions are also the reference.
"""

import argparse
import json
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.baselines import paper_seconds, simplex_chain
from benchmarks.common import grid, hardware, load_case, print_table, service
from isofront.exports.labels import COLOURS
from isofront_planning.executor import Shared, Worker, local_backend, usable_cores
from isofront_planning.sweep.preparation import sample_first_pass

CASES = ["VS01", "VS03", "ME02", "MM02", "001", "032", "189"]
#: On the 21 × 21 grid. Each chain steps along one slider and then the other. Four start at the
#: corners; the other ten settings lie off the 5 × 5 plans that the rest start from.
SECOND_PASS_CHAINS = [
    [(0, 0), (0, 1), (1, 1)],
    [(0, 20), (0, 19), (1, 19)],
    [(20, 0), (20, 1), (19, 1)],
    [(20, 20), (20, 19), (19, 19)],
    [(7, 11), (7, 12), (8, 12)],
    [(13, 6), (13, 7), (12, 7)],
]
FIRST_PASS_CHAINS = SECOND_PASS_CHAINS[-2:]


def measure(name, client, pool):
    case, cores = load_case(name), usable_cores()
    small, full = client.plan(case, grid(9)), client.plan(case, grid(21))
    scene, first = sample_first_pass(Worker(local_backend()), Shared(lambda: case), 0, None)
    source, weights = scene.source(case), full.settings.weights

    def second_pass(result):
        program = result.formulation.program
        return program, program.bounds(
            result.settings.weights, [p.low_dose_mask for p in result.plans]
        )

    passes = [
        (first.program, first.program.bounds(weights, [None] * len(weights))),
        second_pass(full),
    ]
    paper = np.array(paper_seconds(passes[0][0], source, passes[0][1], [81, 441]))
    for index, (program, bounds) in enumerate([second_pass(small), passes[1]]):
        paper[index] += paper_seconds(program, source, bounds, [len(bounds)])[0]

    ids = [np.array(chains) @ [21, 1] for chains in (FIRST_PASS_CHAINS, SECOND_PASS_CHAINS)]
    futures = [
        [pool.submit(simplex_chain, program, source, bounds[chain]) for chain in chains]
        for (program, bounds), chains in zip(passes, ids, strict=True)
    ]
    solved = [[future.result() for future in chains] for chains in futures]
    # [pass, step]: cold, then warm along each slider, of which a sweep would follow the faster.
    seconds = np.array(
        [np.mean([[o.seconds for o in c] for c in chains], axis=0) for chains in solved]
    )
    cold, warm = seconds[:, 0].sum(), seconds[:, 1:].min(axis=1).sum()
    pairs = list(
        zip((full.plans[i] for i in ids[1].flat), (o for c in solved[1] for o in c), strict=True)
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
        "bounds_violated": sum(plan.lower_bound > best.objective for plan, best in pairs),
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
        return f"{seconds:,.0f} ({seconds / passes(row, plans):.0f}×)"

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
    axes, x = figure.subplots(), np.arange(len(rows))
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
    arguments, rows = parser.parse_args(), []
    arguments.out.mkdir(parents=True, exist_ok=True)
    with service() as client, ProcessPoolExecutor(usable_cores(), get_context("spawn")) as pool:
        for name in arguments.cases:
            rows.append(measure(name, client, pool))
            (arguments.out / "sweep.json").write_text(json.dumps(rows, indent=1))
    report(rows)
    plot(rows, arguments.out / "sweep.png")


if __name__ == "__main__":
    main()

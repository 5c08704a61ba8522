"""What each constant of the search is worth, on the results of tuning cases.

Usage: python -m benchmarks.ablation FOLDER... [NAME=VALUE[,NAME=VALUE]]...

Each variant of `TUNING` searches for each result's own goals from nothing, with several seeds. Its
cost is in units of the Paddick index, so 0.003 is about what a planner would notice.
"""

import sys
from dataclasses import asdict
from functools import cache
from itertools import product
from time import process_time

import numpy as np

import isofront
from benchmarks.common import hardware, one_process_a_core, print_table
from isofront_planning.delivery.goal_aims import GoalAims
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.executor import InlineExecutor, limit_cores
from isofront_planning.remote import Remote
from isofront_planning.shot_search import TUNING, Archive, Options, search_of

SEEDS = 3
USUAL = asdict(TUNING)


@cache
def prepared(folder):
    limit_cores(1)
    search = search_of(DoseCalculator(isofront.load_result(folder)), move_shots=True)
    searched(search, 0, effort=0)  # Builds the points, and loads the compiled loops.
    return search


def searched(search, seed, effort):
    calculator = search.calculator
    goals = calculator.case.goals
    aims = GoalAims(calculator, goals, 5)
    aim, options = aims.to_meet(goals), Options(effort, TUNING.attempts, seed)
    remote = Remote(InlineExecutor(calculator.worker), search)
    found = search.find(remote, aim, aims.planned(goals), [], options)
    best = Archive(found).best(aim)
    return aim.rank(best)[-1], best.metrics.paddick or 0, len(best.shots)


def measure(variant, folder, seed):
    search = prepared(folder)
    pairs = (pair.split("=") for pair in variant.split(",") if pair)
    vars(TUNING).update(USUAL | {name: type(USUAL[name])(value) for name, value in pairs})
    started = process_time()
    return *searched(search, seed, TUNING.effort), process_time() - started


def rows(folders, variants):
    usual = None
    with one_process_a_core() as pool:
        for variant in ["", *variants]:
            runs = zip(*product([variant], folders, range(SEEDS)), strict=True)
            found = np.reshape(list(pool.map(measure, *runs)), (len(folders), SEEDS, -1))
            cost, paddick, shots, seconds = np.moveaxis(found, 2, 0)
            usual = cost if usual is None else usual
            yield [
                variant or "As it is",
                f"{cost.mean():.4f}",
                f"{(cost - usual).mean():+.4f}",
                f"{np.ptp(paddick, axis=1).mean():.3f}",
                f"{shots.mean():.1f}",
                f"{seconds.mean():.1f}",
            ]


if __name__ == "__main__":
    print(hardware())
    asked = [word for word in sys.argv[1:] if "=" in word]
    header = ["Variant", "Cost", "Change", "Spread of Paddick", "Shots", "CPU, s"]
    print_table(header, rows([word for word in sys.argv[1:] if word not in asked], asked))

"""The best 6 and 11 shots of each public patient over 1 cc.

Usage: python -m benchmarks.shots [--beside CHECKOUT] [PATIENT]...

Each checkout lists the shots of its own middle plan. Each cell has this checkout's figure, and then
any other's. The patients that the search was tuned on are left out.
"""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks.common import DATA, hardware, print_table, schwannoma_index
from benchmarks.side_by_side import command_line, python
from isofront_planning.executor import usable_cores

TUNED_ON = ("052", "187")
COLUMNS = {
    "Paddick, 6": ".3f",
    "Least dose, 6": ".2f",
    "Paddick, 11": ".3f",
    "Least dose, 11": ".2f",
    "Seconds": ".0f",
}
_LIST = """
import json, os, sys, time
sys.path.append(sys.argv[1])
os.environ["ISOFRONT_DATA"] = sys.argv[2]
import isofront
from benchmarks.common import grid, load_case
from isofront_planning.executor import limit_cores
limit_cores(1)
result = isofront.plan(load_case(sys.argv[3]), grid(1))
started = time.perf_counter()
listed = list(isofront.list_shots(result, result.plans[0], max_shots=11))
within = ([each.after for each in listed if len(each.shots) <= most][-1] for most in (6, 11))
found = [x for each in within for x in (each.paddick, float(each.structures[0].dvh_gy[100]) / 12)]
print(json.dumps([*found, time.perf_counter() - started]))
"""


def rows(checkouts, patients):
    def measure(patient):
        runs = (python(each, "-c", _LIST, each, DATA, patient) for each in checkouts)
        return np.array([json.loads(run.stdout) for run in runs])

    def cells(both):
        styles = zip(both.T, COLUMNS.values(), strict=True)
        return [" / ".join(format(value, style) for value in pair) for pair, style in styles]

    found = []
    with ThreadPoolExecutor(usable_cores()) as pool:
        for patient, both in zip(patients, pool.map(measure, patients), strict=True):
            found.append(both)
            yield [patient, *cells(both)]
    yield ["Median", *cells(np.median(found, axis=0))]


if __name__ == "__main__":
    targets = (row for row in schwannoma_index() if row["role"] == "target")
    large = [row["file"][7:10] for row in targets if float(row["slab_volume_cc"]) > 1]
    unseen = ["001", *(patient for patient in large if patient not in TUNED_ON)]
    print(f"{hardware()}, each patient on one")
    print_table(["Patient", *COLUMNS], rows(*command_line(unseen)))

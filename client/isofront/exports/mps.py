"""A plan's whole second-pass linear program in primal form, for any other solver."""

import shutil
import tempfile
from pathlib import Path

import highspy
import numpy as np
from scipy import sparse

from isofront_planning import DISCLAIMER
from isofront_planning.cases import beam_data_of, has_point_targets, source_notice
from isofront_planning.dose import COLLIMATORS_MM, SECTORS
from isofront_planning.errors import InputError
from isofront_planning.evaluation import DoseCalculator, own_program
from isofront_planning.formulation import Term
from isofront_planning.navigation import ChosenPlan

_PREAMBLE = f"""* isofront. {DISCLAIMER}
* tI_S_C: minutes of isocentre I, sector S and the C mm collimator. bI: beam-on minutes of I.
* eP: by how much point P misses its threshold, as a fraction of it. Row pP is that point.
"""


def write_mps(path: Path, calculator: DoseCalculator, chosen: ChosenPlan) -> None:
    if has_point_targets(calculator.result.case):
        raise InputError("A result of point targets does not keep its program. Export its shots.")
    program = own_program(calculator.result, chosen.nearest)
    isocentres = len(calculator.result.formulation.isocentres_mm)
    points = program.points
    lanes = isocentres * SECTORS
    soft = np.flatnonzero(points.term != Term.LIMIT)
    phi = program.phi(calculator.worker.backend, calculator.evaluator.engine())
    matrix = sparse.block_array(
        [
            [sparse.csc_array(phi.T), None, sparse.eye_array(len(points), format="csc")[:, soft]],
            [
                -sparse.kron(sparse.eye(lanes), np.ones((1, 3))),
                sparse.kron(sparse.eye(isocentres), np.ones((SECTORS, 1))),
                None,
            ],
        ],
        format="csc",
    )
    beam_on_costs = np.full(isocentres, chosen.weights.beam_on * program.beam_on_scale)
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_ = np.concatenate(
        [np.zeros(len(phi)), beam_on_costs, program.point_weights(chosen.weights)[soft]]
    )
    lp.col_lower_ = np.zeros(lp.num_col_)
    lp.col_upper_ = np.full(lp.num_col_, np.inf)
    lp.row_lower_ = np.append(program.signs, np.zeros(lanes))
    lp.row_upper_ = np.full(lp.num_row_, np.inf)
    lp.a_matrix_.start_ = matrix.indptr
    lp.a_matrix_.index_ = matrix.indices
    lp.a_matrix_.value_ = matrix.data
    sectors = [f"{i + 1}_{s + 1}" for i in range(isocentres) for s in range(SECTORS)]
    times = [f"t{sector}_{size}" for sector in sectors for size in COLLIMATORS_MM]
    lp.col_names_ = times + [f"b{i + 1}" for i in range(isocentres)] + [f"e{p}" for p in soft]
    lp.row_names_ = [f"p{p}" for p in range(len(points))] + [f"s{sector}" for sector in sectors]

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.passModel(lp)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".isofront-") as folder:
        body = Path(folder, "body.mps")
        if highs.writeModel(str(body)) == highspy.HighsStatus.kError:
            raise OSError(f"HiGHS could not write in {path.parent}")
        with path.open("wb") as file, body.open("rb") as written:
            case = calculator.result.case
            beam_data = f"* Beam data: {beam_data_of(case)}\n* {source_notice(case)}\n"
            file.write((_PREAMBLE + beam_data).encode("ascii", "backslashreplace"))
            shutil.copyfileobj(written, file)

"""Sets up HiGHS for the small programs that planning solves, and checks how each run ended."""

import highspy
import numpy as np

from isofront_planning.errors import IsofrontError


def new_program(variables: int) -> highspy.Highs:
    """Start a program in so many variables, none of which may be negative."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    # These programs gain nothing from threads, and with them its MIP solver can crash on Windows.
    highs.setOptionValue("threads", 1)
    highs.addVars(variables, np.zeros(variables), np.full(variables, np.inf))
    return highs


def run(highs: highspy.Highs) -> highspy.HighsModelStatus:
    """Solve a program, and say how that ended."""
    if highs.run() == highspy.HighsStatus.kError:
        # HiGHS refuses to run where its caller has used it with another number of threads.
        highspy.Highs.resetGlobalScheduler(True)
        highs.run()
    return highs.getModelStatus()


def solution_of(highs: highspy.Highs) -> highspy.HighsSolution:
    """Solve a program that must have a solution. A search that hits its limit gives its best."""
    status = highs.modelStatusToString(run(highs))
    if highs.getInfo().primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        raise IsofrontError(f"HiGHS found no solution where there must be one ({status}).")
    return highs.getSolution()

from isofront_solver.backends import *

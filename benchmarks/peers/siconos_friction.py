"""One Siconos solver on one 3D friction problem, under Debian's python3: PROBLEM.npz SOLVER ANSWER.npz."""

import sys
import time

import numpy as np
import siconos.numerics as numerics
from scipy import sparse

data, solver = np.load(sys.argv[1]), sys.argv[2]
W = sparse.csr_matrix((data["data"], data["indices"], data["indptr"])).tocsc()
W.resize(len(data["q"]), len(data["q"]))
matrix = numerics.SBM_from_csparse(3, W)[1] if solver == "NSGS" else W
problem = numerics.FrictionContactProblem(3, matrix, data["q"], data["mu"])
options = numerics.SolverOptions(getattr(numerics, f"SICONOS_FRICTION_3D_{solver}"))
options.dparam[numerics.SICONOS_DPARAM_TOL] = 1e-8
options.iparam[numerics.SICONOS_IPARAM_MAX_ITER] = 100_000 if solver in ("NSGS", "ADMM") else 1_000
r, u = np.zeros((2, len(data["q"])))
began = time.perf_counter()
numerics.fc3d_driver(problem, r, u, options)
np.savez(sys.argv[3], x=r, seconds=time.perf_counter() - began)

import numpy as np

import cplex_model as cm

STABLE = np.array([[2.0, 1.0, 0.0], [0.0, 2.0, 1.0], [-1.0, 0.0, 3.0]])
PLANTED_X = np.array([[2.0, 1.0, 1.0], [1.0, 1.0, 0.0], [1.0, 0.0, 1.0]])
PLANTED_Y = np.outer([1.0, -1.0, -1.0], [1.0, -1.0, -1.0])


class Lyapunov(cm.Model):
    """X ⟂ A X + X Aᵀ + Q (Gowda and Song 2000), with Q made from a planted solution of rank 2."""

    solution = {"X": PLANTED_X}

    def build(self) -> None:
        A = self.parameter("A", STABLE)
        Q = self.parameter("Q", PLANTED_Y - STABLE @ PLANTED_X - PLANTED_X @ STABLE.T)
        X = self.variable("X", cm.PSD(3))
        self.complement(X, A @ X + X @ A.T + Q, name="Y")

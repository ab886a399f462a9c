import numpy as np
import sympy as sp

import cplex_model as cm

PLANTED_X, PLANTED_Y = np.array([[1.0, 1.0], [1.0, 1.0]]), np.array([[2.0, -2.0], [-2.0, 2.0]])


class Implicit(cm.Model):
    """X ⟂ Y, tied by equations that give neither as a function of the other (Monteiro and Pang 1999, §3.1)."""

    solution = {"X": PLANTED_X, "Y": PLANTED_Y, "z": 1.0}

    def build(self) -> None:
        Q = self.parameter("Q", 5 * PLANTED_X - 5 * PLANTED_Y + np.eye(2))
        budget = self.parameter("budget", 0.0)
        X, Y = self.variable("X", cm.PSD(2)), self.variable("Y", cm.PSD(2))
        z = self.variable("z", cm.Free())
        self.complement(X, Y)
        self.equation(X + X**3 - Y - Y**3 / 4 + z * sp.Identity(2) - Q, name="balance")
        self.equation(sp.Eq(z + z**3, sp.trace(X) + budget), name="level")

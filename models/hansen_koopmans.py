import sympy as sp

import cplex_model as cm

CAPITAL_IN = [[2] * 10, [3, 3, 2, 2, 1, 1, 1, 0.5, 1.5, 0.5]]
CAPITAL_OUT = [[1.5] * 6 + [4, 3, 1.5, 1.5], [2.7, 2.7, 1.8, 1.8, 0.9, 0.9, 0.9, 0.4, 2, 1.5]]
RESOURCES = [[1] * 10, [0.5, 1.5, 1.5, 0.5, 0.5, 1.5, 1.5, 0.5, 0.5, 1.5]]


class HansenKoopmans(cm.Model):
    """An invariant capital stock: example 5 of Wang, Ma and Li (2011), who print no solution."""

    def build(self) -> None:
        A, B = self.parameter("A", CAPITAL_IN), self.parameter("B", CAPITAL_OUT)
        C, w = self.parameter("C", RESOURCES), self.parameter("w", [0.8, 0.8])
        alpha, p = self.parameter("alpha", 0.7), self.parameter("p", 0.2)
        x = self.variable("x", cm.Nonnegative(10), start=0.3)
        y, u = self.variable("y", cm.Nonnegative(2)), self.variable("u", cm.Nonnegative(2))
        utility = (x[0] + 2.5 * x[1]) ** p * (2.5 * x[2] + x[3]) ** p * (2 * x[4] + 3 * x[5]) ** p
        marginal = sp.Matrix([utility.diff(level) for level in x])
        self.complement(x, (A.T - alpha * B.T) @ y + C.T @ u - marginal, name="profit")
        self.complement(y, (B - A) @ x, name="capital")
        self.complement(u, w - C @ x, name="resources")

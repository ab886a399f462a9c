import sympy as sp

import cplex_model as cm


class Kanzow(cm.Model):
    """A steep exponential with a degenerate solution: example 3 of Wang, Ma and Li (2011)."""

    solution = {"x": [0.0, 0.0, 1.0, 2.0, 3.0]}

    def build(self) -> None:
        i = self.index("i", 5)
        centre = self.parameter("centre", [-1, 0, 1, 2, 3], over=i)
        x = self.variable("x", cm.Nonnegative(i))
        self.complement(x[i], 2 * (x[i] - centre[i]) * sp.exp(sp.Sum((x[i] - centre[i]) ** 2, i)), name="F")

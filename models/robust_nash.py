import sympy as sp

import cplex_model as cm


class RobustNash(cm.Model):
    """Rock, paper, scissors between players who fear the worst of an uncertain cost matrix.

    After Hayashi, Yamashita and Fukushima (2005), the fear adds ρ ‖own strategy‖ to a player's cost.
    By symmetry both mix evenly.
    """

    solution = {"x": [1 / 3] * 3, "y": [1 / 3] * 3, "s": 3**-0.5, "t": 3**-0.5}

    def build(self) -> None:
        A = self.parameter("A", [[0, 1, -1], [-1, 0, 1], [1, -1, 0]])
        rho = self.parameter("rho", 0.5)
        x = self.variable("x", cm.Nonnegative(3), start=[0.8, 0.1, 0.1])
        y = self.variable("y", cm.Nonnegative(3), start=[0.2, 0.3, 0.5])
        s, t = self.variable("s", cm.Free()), self.variable("t", cm.Free())
        for name, own, other, length in (("first", x, y, s), ("second", y, x, t)):
            constraints = {
                f"{name} mixes": sp.Eq(sum(own), 1),
                f"{name} fears": cm.In([length, *own], cm.SecondOrder(4)),
            }
            self.minimize(own.dot(A @ other) + rho * length, [own, length], constraints, name=name)

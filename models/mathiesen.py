import cplex_model as cm


class Mathiesen(cm.Model):
    """A Walrasian equilibrium, solved by (λ, 0, 0, 0) for 0 ≤ λ ≤ 3: example 4 of Wang, Ma and Li (2011)."""

    def build(self) -> None:
        x = self.variable("x", cm.Nonnegative(4), start=1.0)
        a, b, c, d = x
        F = [-b + c + d, a - (4.5 * c + 2.7 * d) / (b + 1), 5 - a - (0.5 * c + 0.3 * d) / (c + 1), 3 - a]
        self.complement(x, F, name="F")

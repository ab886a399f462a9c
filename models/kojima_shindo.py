import cplex_model as cm


class KojimaShindo(cm.Model):
    """Four quadratics with two solutions, one degenerate: example 2 of Wang, Ma and Li (2011)."""

    solution = {"x": [1.0, 0.0, 3.0, 0.0]}
    degenerate_solution = {"x": [6**0.5 / 2, 0.0, 0.0, 0.5]}

    def build(self) -> None:
        x = self.variable("x", cm.Nonnegative(4))
        a, b, c, d = x
        F = [
            3 * a**2 + 2 * a * b + 2 * b**2 + c + 3 * d - 6,
            2 * a**2 + a + b**2 + 10 * c + 2 * d - 2,
            3 * a**2 + a * b + 2 * b**2 + 2 * c + 9 * d - 9,
            a**2 + 3 * b**2 + 2 * c + 3 * d - 3,
        ]
        self.complement(x, F, name="F")

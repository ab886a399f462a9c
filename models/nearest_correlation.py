import sympy as sp

import cplex_model as cm


class NearestCorrelation(cm.Model):
    """The correlation matrix nearest to C, with the example of Higham (2002)."""

    solution = {"X": [[1, 0.760690, 0.157298], [0.760690, 1, 0.760690], [0.157298, 0.760690, 1]]}

    def build(self) -> None:
        k = self.index("k", 3)
        C = self.parameter("C", [[1, 1, 0], [1, 1, 1], [0, 1, 1]])
        X = self.variable("X", cm.PSD(k))
        self.minimize(sp.trace((X - C) @ (X - C)) / 2, subject_to={"diagonal": sp.Eq(X[k, k], 1)})

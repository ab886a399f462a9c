import sympy as sp

import cplex_model as cm


class ConvexProgram(cm.Model):
    """A convex program with a nonlinear matrix constraint (Monteiro and Pang 1999, §4).

    The constraint says (1 - a²)(1 - b²) ≥ coupling², and by symmetry a = b at the optimum.
    """

    solution = {"x": [0.8, 0.8]}

    def build(self) -> None:
        target, coupling = self.parameter("target", [2.0, 2.0]), self.parameter("coupling", 0.36)
        x = self.variable("x", cm.Free(2))
        a, b = x
        matrix = sp.Matrix([[1 - a**2, coupling], [coupling, 1 - b**2]])
        self.minimize((x - target).dot(x - target), subject_to={"matrix": cm.In(matrix, cm.PSD(2))})

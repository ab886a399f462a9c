import sympy as sp

import cplex_model as cm


class Friction(cm.Model):
    """Coulomb friction in 3D, in De Saxcé's form: one body sticks, one slides and one lifts off.

    The reaction of a contact is (r₀, μ r₁, μ r₂), which puts r in the standard cone.
    """

    solution = {"r": [[0.0981, -0.04, 0.02], [0.0981, -0.05886, -0.07848], [0.0, 0.0, 0.0]]}

    def build(self) -> None:
        c = self.index("contact", ["sticks", "slides", "lifts"])
        k = self.index("direction", ["normal", "x", "y"])
        mu = self.parameter("mu", 0.5, over=c)
        free = self.parameter("free", [[-0.0981, 0.02, -0.01], [-0.0981, 3, 4], [0.5, 1, 0]], over=(c, k))
        r = self.variable("r", cm.SecondOrder(k, count=c))
        normal, x, y = r[c, 0] + free[c, 0], mu[c] * r[c, 1] + free[c, 1], mu[c] * r[c, 2] + free[c, 2]
        slip = sp.sqrt(x**2 + y**2)
        self.complement(r[c], [normal + mu[c] * slip, mu[c] * x, mu[c] * y], name="velocity")

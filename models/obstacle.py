from dataclasses import dataclass

import numpy as np

import cplex_model as cm


@dataclass
class Obstacle(cm.Model):
    """A loaded membrane between two obstacles, on an n × n grid, after MCPLIB's problem of that name.

    It is a strictly convex quadratic program over a box, so the solution is unique.
    """

    n: int = 50

    def build(self) -> None:
        h = 1 / (self.n + 1)
        grid = h * np.arange(1, self.n + 1)
        w = np.outer(np.sin(9.2 * grid), np.sin(9.3 * grid))
        i, j = self.index("i", self.n), self.index("j", self.n)
        floor, ceiling = (
            self.parameter("floor", w**3, over=(i, j)),
            self.parameter("ceiling", w**2 + 0.2, over=(i, j)),
        )
        load = self.parameter("load", 1.0)
        u = self.variable("u", cm.Box(floor, ceiling), outside=0.0)
        neighbours = u[i - 1, j] + u[i + 1, j] + u[i, j - 1] + u[i, j + 1]
        self.complement(u[i, j], 4 * u[i, j] - neighbours - load * h**2, name="force")

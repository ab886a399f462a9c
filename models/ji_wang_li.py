from dataclasses import dataclass

import numpy as np
import sympy as sp

import cplex_model as cm


@dataclass
class JiWangLi(cm.Model):
    """F(X) = (X - I)², which every projector solves: section 4.2 of Ji, Wang and Li (2014).

    The start is AᵀA for a random m × n matrix A.
    """

    n: int = 5
    m: int = 2
    seed: int = 0

    def build(self) -> None:
        A = np.random.default_rng(self.seed).random((self.m, self.n))
        X = self.variable("X", cm.PSD(self.n), start=A.T @ A)
        self.complement(X, X**2 - 2 * X + sp.Identity(self.n), name="F")

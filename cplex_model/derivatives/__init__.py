"""From sympy expressions to a graph of vectorised operations, with its derivatives and their checks."""

"""Newton systems in dense, sparse, Schur and Krylov form, and the adapter to cvxpy."""

"""The exact solution of an MDP that is given as arrays."""

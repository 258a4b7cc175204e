"""The exact LP on a lattice, whose moves a decision tree predicts."""

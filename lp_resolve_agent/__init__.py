"""Good policies for Gymnasium environments, by linear programming."""

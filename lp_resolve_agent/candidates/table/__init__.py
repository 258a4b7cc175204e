"""The exact LP on counts of what each action did at each state."""

"""Feature maps: from observations to the columns of the LP."""

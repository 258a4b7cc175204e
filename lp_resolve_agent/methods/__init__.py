"""How a budget is spent, and where rows come from. Private."""

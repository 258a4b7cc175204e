"""The default learner: one loop, and what it asks."""

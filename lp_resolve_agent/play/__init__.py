"""Real episodes, and how to act in them while exploring."""

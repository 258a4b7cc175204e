"""What the steps say of each candidate, before any of its policies has played."""

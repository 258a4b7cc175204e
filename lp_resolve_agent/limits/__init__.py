"""Cost limits, on top of any candidate: columns from its model, and resolving on real costs."""

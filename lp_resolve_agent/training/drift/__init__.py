"""Noticing that the environment has changed, and learning on from the new steps."""

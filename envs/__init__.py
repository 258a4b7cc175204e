"""Environments bundled with lp-resolve-agent."""

"""From an environment to transitions. Private: import from ``lp_resolve_agent``."""

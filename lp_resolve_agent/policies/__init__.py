"""From a solution to actions. A policy holds arrays, and no model or simulator."""

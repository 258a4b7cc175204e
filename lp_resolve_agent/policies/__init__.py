"""From a solution to actions. A policy holds arrays, and no model or simulator.

Each kind of policy has a file that says how it acts, and how it is saved, exported and explained.
"""

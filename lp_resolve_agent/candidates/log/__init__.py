"""A policy from an operator's log, which departs from the operator only with support."""

"""The LP on anchors, with a model that generalises."""

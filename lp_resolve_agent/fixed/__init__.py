"""The published methods, on fixed rows and features."""

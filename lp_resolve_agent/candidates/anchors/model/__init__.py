"""What a step does, by Gaussian processes with local corrections."""

"""What a step does, by an ensemble of networks."""

"""An actor and a critic, trained in an ensemble of networks."""

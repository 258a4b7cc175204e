"""What a step does, by an ensemble of networks. Start reading at ``neural_model``.

Shapes use these letters: n steps, o coordinates of an observation, z coordinates of a point (an
observation with its angles encoded, and then whitened), m numbers in the code of an action, C
costs, E members of the ensemble, and H steps of a rollout. A step's *signals* [1 + C] are its
reward and its costs.
"""

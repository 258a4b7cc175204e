"""The candidate whose basis is pivoted by real samples: rival actions on shared noise.

A *row* is a stored step, which samples one constraint of the LP. The *basic* action at a state is
the one that the policy takes, and every other allowed action is a *rival*. *Picks* [..., m] give an
action as one level on each of its m axes. In shapes, o counts the coordinates of an observation, C
the costs, and H = 1 + C the heads of the network.

Start with ``candidate``. It samples through ``bundles`` and ``rivals``, learns through ``fit``, and
follows the ``schedule`` in both.
"""

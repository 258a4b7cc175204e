"""The published methods, on fixed rows and features.

A *row* is one constraint of the LP: an action in a state. In shapes, S counts the states, A the
actions, K = S·A the rows, n the coordinates of an observation, and d the features.

Start with ``learner``. It has ``selection`` make a ``layout`` of states from the user's
``choices``. One of the methods in ``resolving`` then spends the budget through ``queries``, whose
answers add up in a ``sample_average``. ``identification`` solves the estimated LP, and ``results``
turns its optimum into a policy.
"""

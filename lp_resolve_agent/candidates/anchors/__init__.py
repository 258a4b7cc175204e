"""The LP on anchors, with a model that generalises.

An anchor is a state at which the LP has a weight. One solve goes through these modules in order:

1. ``model`` is fitted to all real steps, in the coordinates of an embedding.
2. ``placement`` chooses the anchors.
3. ``rows`` asks the model what each action does at each anchor.
4. ``pessimism`` charges the rows for what the model does not know.
5. ``smoothing`` turns the LP's action values into a policy for any state.

``fitting`` runs the first three, ``solving`` the last two, and ``candidate`` offers both to the
training loop. ``exploration`` and ``optimist`` choose the next real steps, and ``diagnosis`` says
when anchors do not suit a task.

Shapes use S for anchors, A for actions, C for costs, o for the coordinates of an observation, z
for those of the embedding, and m for those of an action's code.
"""

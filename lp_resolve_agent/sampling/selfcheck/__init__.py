"""Finding a faithful and affordable way to sample an environment.

``_check`` runs the stages, which share a ``Trial``. ``_episodes`` plays plain episodes, and
``_check`` proves a way against them. ``_probes`` and ``_traits`` then find out more about the task,
with steps and without. ``_cost`` and ``_likeness`` say whether a copy is worth using, and
``_report`` holds the findings.
"""

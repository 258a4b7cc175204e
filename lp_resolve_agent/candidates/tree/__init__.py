"""The exact LP on a lattice, whose moves a decision tree predicts.

- ``candidate`` is the entry point, and ``exploration`` spends its steps.
- ``model`` predicts moves on the ``lattice``, with the help of ``linear_map``. Its ``signals``
  predict the reward and the costs.
- ``envelope`` chooses the states that are solved, and builds their ``rows``.

In shapes, S counts the states that are solved, A the actions, C the costs, o the coordinates of an
observation and m those of an action. "Tuned" means on the development tasks of the benchmarks, with
seeds from 100 up.
"""

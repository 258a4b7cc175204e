"""The exact LP on counts of what each action did at each state.

- ``candidate`` is the entry point. ``rows`` turns the counts into the LP, helped by ``prior``.
- ``exploration`` spends the steps where ``scores`` says that they tell most. If states can be set,
  it uses ``queries`` and their ``handles``. Otherwise it uses a ``walk``.
- ``deadline`` is the candidate under the total criterion. It uses ``pooling`` if the observation
  shows a clock, and ``ascent`` if it does not.

In shapes, S counts the states, A the actions, E the outcomes, C the costs and o the coordinates.
"Tuned" means on the development tasks of the benchmarks, with seeds from 100 up.
"""

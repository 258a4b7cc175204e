"""Private copies of an environment, and the ways to hold their states.

``_sandbox`` builds the copy with ``_freeze``, and ``_noise`` seeds the generators that ``_reach``
finds in it. ``_holders`` takes snapshots and puts them back. It uses the adapters of ``_adapters``
and ``_known``, and leaves out the large parts that ``_fixtures`` finds.
"""

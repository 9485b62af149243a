"""Monte Carlo trials: their specs, their statistics, and the greedy rival."""

from qgt._moved import released_name

# Old pickles look for public names here.
__getattr__ = released_name

"""A design, its schemes, the names of its items, its answers and its file."""

from qgt._moved import released_name

# Old pickles look for public names here.
__getattr__ = released_name

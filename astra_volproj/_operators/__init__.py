"""Linear operators: their spaces, their algebra, and the stages around a projector."""

from . import base  # noqa: F401  # first, as it imports the modules that build on it

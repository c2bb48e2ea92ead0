"""Linear operators: their spaces, their algebra, and the stages around a projector."""

"""What `doctor --gpu` finds out about a card."""

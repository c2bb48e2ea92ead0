"""Model-based iterative reconstruction, which chooses its own grid, blur and weight."""

"""Scripts that are run on ASTRA's own CUDA code and on the drop-in, and how the two may differ."""

"""The CUDA back end, on CuPy. Nothing here imports CuPy until it is needed."""

"""ASTRA's geometry dictionaries, turned into the tables that the kernels read."""

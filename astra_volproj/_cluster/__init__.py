"""Projection on a Dask cluster. Importing any module here imports Dask."""

"""The model matrix as operations: in memory, in blocks, discretised, on Dask."""

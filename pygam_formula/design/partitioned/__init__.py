"""Fitting a Dask frame. Each partition returns sums and summaries of bounded size; the rows stay where they are."""

"""Fitting a Dask frame. Partitions return sums, a bounded sample and bounded sketches; the rows stay where they are."""

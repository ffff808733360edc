"""One file per basis: a raw matrix and its penalties."""

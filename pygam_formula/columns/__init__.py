"""The kinds of column that formulas evaluate to and data are read as: numbers, factors, times and matrices."""

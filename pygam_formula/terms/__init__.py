"""A model's terms: built from the formula and the data, they give their columns of the model matrix on any rows."""

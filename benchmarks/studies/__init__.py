"""The simulations of coverage.py. A study is a function of a seed and a setting, which returns what held."""

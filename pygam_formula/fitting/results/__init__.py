"""The fitted model: its estimates, its goodness of fit and the warnings that it calls for."""

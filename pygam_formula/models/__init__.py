"""The fitted models as users see them: thin methods over inference and plotting."""

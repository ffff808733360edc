"""P-IRLS, the smoothness criteria and the search that minimises them."""

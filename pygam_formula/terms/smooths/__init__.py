"""How a smooth is built from its bases: products, factors, centring and side constraints."""

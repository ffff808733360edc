"""Formula text to specs, and the evaluator of its expressions."""

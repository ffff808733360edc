"""Cross-validation of a whole fit: the folds, the predictions for the rows held out, and their scores."""

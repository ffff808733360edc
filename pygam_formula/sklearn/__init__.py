"""Generalized additive models as scikit-learn estimators."""

try:
    from pygam_formula.sklearn.classifier import GAMClassifier
    from pygam_formula.sklearn.regressor import GAMRegressor
except ImportError as error:
    raise ImportError(
        'pygam_formula.sklearn needs scikit-learn 1.6 or later. Install it with: pip install "pygam_formula[sklearn]"'
    ) from error

__all__ = ["GAMClassifier", "GAMRegressor"]

# A pickle names its class by this, and so does not depend on which file defines it.
GAMClassifier.__module__ = GAMRegressor.__module__ = __name__

"""The scikit-learn estimators: they check their input and choose the parts of a model."""

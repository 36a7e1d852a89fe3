"""scikit-learn estimators: pandas in, pandas out; and the model file."""

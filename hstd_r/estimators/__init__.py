"""scikit-learn estimators: their parameters and ``fit``. All else is handed to the layers below."""

"""``max_terms``: the few terms that best reproduce a lasso's linear predictor.

This is projection predictive selection (Piironen, Paasiniemi and Vehtari, 2020). It needs no R.
"""

"""``max_terms``: the few terms that best reproduce a lasso's linear predictor.

This is projection predictive selection (Piironen, Paasiniemi and Vehtari, 2020). It needs no R.
With η the full model's linear predictor, w its Fisher information in each row and Z(S) the columns
of a set of terms S, it seeks

    min over S, a, b of  Σᵢ wᵢ (ηᵢ - a - Zᵢ(S) b)²,   where |S| ≤ max_terms,

and S holds the parents of its products. Such a set is called a *formula* in this package.

1. `vocabulary` lists the terms that S may hold, from the full model's variables and pairs.
2. `projection` gives the loss of any S, and `search` looks for the best S of each size.
3. `sizes` does so in each fold, for the held-out loss at each size, and then on all rows.
4. `design` makes the chosen S an ordinary design, and fits it by maximum likelihood.
"""

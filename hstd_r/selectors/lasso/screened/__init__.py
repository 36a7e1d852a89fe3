"""glmnet's path over a design that is never built.

The objective is the dense engine's (see `glmnet`). By its optimality (KKT) conditions, term j is
rightly 0 at λ if

    |zⱼᵀ r| ≤ λ α pⱼ,

where zⱼ is its standardized column, r the residual, α the ``l1_ratio`` and pⱼ its penalty factor.
The left side is the term's *gradient*. So a fit of some terms is the fit of all, if the rest pass.

1. `path` has glmnet fit a small *working set* of terms, adds the terms that fail, and repeats.
2. `optimality` checks the other terms: a few thousand exactly, and all other pairs by a bound.
3. `scan` finds that bound, and the pairs that exceed it, in one pass over all pairs.
"""

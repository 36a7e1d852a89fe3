"""glmnet's path over a design that is never built.

glmnet fits a small working set of terms. That fit is the whole design's fit wherever no other
term's gradient exceeds its penalty, so the engine checks just that, and adds the terms that fail.
"""

"""The lasso: one tuning loop (``cv``), and the engines that fit its paths."""

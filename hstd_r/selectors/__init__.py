"""The lasso, stepwise selection and SHIM: arrays in, arrays out."""

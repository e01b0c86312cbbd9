"""The formulas of the model. Each lives here once; docs/model.md explains them."""

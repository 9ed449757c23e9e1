"""What the estimators are built on: families, tariff cells, solvers and hierarchies."""

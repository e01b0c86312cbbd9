"""The checks that `catalogue` numbers. Each returns its evidence, or raises an error of `verdicts`."""

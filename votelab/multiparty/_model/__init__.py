"""What full information and imputation share: districts, the logistic t and its quantities."""

"""Katz and King's full-information fit, in which an absence is censoring."""

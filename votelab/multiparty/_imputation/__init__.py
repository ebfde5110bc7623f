"""Honaker, Katz and King's imputation, and the pooled analysis."""

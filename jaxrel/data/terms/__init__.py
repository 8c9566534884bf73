"""Columns and formulas to a matrix of covariates."""

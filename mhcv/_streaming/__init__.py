"""Estimates from runs that are too long to store."""

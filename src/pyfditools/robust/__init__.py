"""Filters of a chosen order, fitted to one plant or to many."""

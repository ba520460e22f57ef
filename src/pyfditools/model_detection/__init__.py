"""Telling which of several models a plant follows: distances, filter banks and their gains."""

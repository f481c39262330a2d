"""Whole solves of a `Problem`, for the front ends to call."""

"""Bias models."""

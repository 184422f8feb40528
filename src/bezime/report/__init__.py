"""Plots, tables and text for people to read."""

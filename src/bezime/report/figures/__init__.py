"""Plots on any axes, and figures for a journal."""

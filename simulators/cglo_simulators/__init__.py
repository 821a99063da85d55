"""Simulators that ship with the optimizer."""

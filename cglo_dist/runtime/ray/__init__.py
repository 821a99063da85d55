"""Connects the caller, the controller and the workers through Ray. No other folder imports Ray."""

"""The caller, the controller and the workers on Ray. Only this folder imports it."""

"""The caller: the process that the user started. It prepares studies and watches the controller."""

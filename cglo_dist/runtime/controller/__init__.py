"""The controller: one loop that steps every search, hands out tasks and writes the journals."""

"""The loop that steps the searches, hands out tasks and writes the journals."""

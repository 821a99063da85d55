"""The `cglo` command and the workflows behind it."""

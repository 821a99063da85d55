"""The user's code: giving it to other processes, and noticing when it has changed."""

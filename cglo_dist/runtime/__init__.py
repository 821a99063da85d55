"""Running studies: the caller's session, the controller, and the workers. See architecture.md."""

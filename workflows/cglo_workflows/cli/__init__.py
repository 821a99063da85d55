"""The `cglo` command: one module for each subcommand, registered in `app`."""

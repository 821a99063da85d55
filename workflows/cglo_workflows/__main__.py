"""`python -m cglo_workflows` is the `cglo` command."""

from cglo_workflows.cli.app import main

if __name__ == "__main__":
    main()

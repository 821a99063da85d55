"""What a simulator is and how it is called, be it a function or an external program."""

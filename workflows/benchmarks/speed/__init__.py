"""How soon the answers come, and at what cost."""

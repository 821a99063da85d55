"""Adapters for other tools. Each needs its library, and is imported only by name."""

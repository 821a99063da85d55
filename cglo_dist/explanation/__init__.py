"""What matters around a study's answer, and how far each variable may move."""

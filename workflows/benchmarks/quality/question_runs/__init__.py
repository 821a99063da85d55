"""One run of each part of `questions.py`, by us or by a rival."""

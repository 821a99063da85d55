"""A study's folder. The journal is the record; the result and the tables follow from it."""

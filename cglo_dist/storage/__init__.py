"""A study's folder. The journal is the record, and the result and the tables follow from it.

docs/format.md describes the files.
"""

"""Carries the user's code to other processes, and notices when it has changed.

- To carry it: `sources` finds the files, and `state` records the values in their modules. A worker
  unpacks a `packed` object with `importer`.
- To notice a change: `fingerprint` covers the code and values that `reach` finds, and `inputs`
  covers files, programs, packages and environment variables.
- `earlier_releases` compares the fingerprints that older releases stored.
"""

"""Runs studies on workers.

Three kinds of process take part, and each has a folder: the `caller` that the user started, one
`controller` that steps the searches, and the `worker`s that call the simulator. `ray` connects
them. docs/architecture.md follows one replication through all of them.
"""

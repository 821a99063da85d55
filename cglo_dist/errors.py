"""Errors of a run. Bad arguments raise ValueError or TypeError instead, before anything starts."""


class CgloError(Exception):
    """A study could not be run, continued or read."""


class SimulatorError(CgloError):
    """The simulator gave no usable result."""


class StudyError(CgloError):
    """A study's folder cannot be used as asked."""


class DiskError(StudyError):
    """The disk is full or failing. The folder was a good choice, and the run has failed."""


class ClusterError(CgloError):
    """Ray could not be started or reached, or has no room for the workers."""


class Interrupted(CgloError):
    """A study was stopped before it had any result."""

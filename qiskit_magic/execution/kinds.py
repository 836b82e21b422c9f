"""The types of arguments."""

from .choice import Device, Job, Resume

__all__ = ["Device", "Job", "Resume"]

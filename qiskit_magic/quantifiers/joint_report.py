"""Shim."""

from .report import deciding_result, joint_summary

__all__ = ["deciding_result", "joint_summary"]

"""Soft MIMO detectors."""

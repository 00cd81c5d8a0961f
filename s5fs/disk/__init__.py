"""Bytes: image files and devices, windows into them, containers and partition tables."""

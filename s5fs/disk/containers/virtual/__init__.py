"""Emulators' disks, through the tools of QEMU and MAME.

A tool is never given a name that an image holds, nor the image's own: it gets open files.
"""

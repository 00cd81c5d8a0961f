"""Single structures as they lie on the disk, for a person to inspect and set. Nothing is judged."""

"""The calls of a `Process`, by subject. Each checks its arguments, and calls the kernel."""

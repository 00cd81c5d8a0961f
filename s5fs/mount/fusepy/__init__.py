"""The default adapter: libfuse 2 through fusepy, whose calls name each file by its path."""

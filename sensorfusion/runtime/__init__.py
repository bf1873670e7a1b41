"""The I/O around fusion: links, files, recordings, sinks and health."""

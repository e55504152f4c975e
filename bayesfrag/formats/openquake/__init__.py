"""OpenQuake's files."""

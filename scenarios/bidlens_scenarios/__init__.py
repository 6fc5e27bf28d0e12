"""Bundled scenario files and a small recorded run."""

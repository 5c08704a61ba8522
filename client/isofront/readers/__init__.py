"""Reads users' files into cases. A file is read correctly, or refused with the reason."""

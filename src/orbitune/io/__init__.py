"""Readers of users' files, and writers of standard formats."""

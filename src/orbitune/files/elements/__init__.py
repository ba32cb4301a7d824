"""Readers and writers of element sets, and of tables of orbits."""

"""Readers and writers of element sets, points and regions."""

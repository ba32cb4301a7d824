"""Regions and shapes, from GIS files and from the bundled countries."""

# Needs targets.file.
kind: points

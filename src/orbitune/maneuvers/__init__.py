"""Moving flying satellites by burns along the track."""

"""Work that spans many runs: summaries, calibration, landscapes and sizing."""

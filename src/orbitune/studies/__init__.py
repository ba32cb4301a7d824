"""Work that spans many runs: summaries, calibration, landscapes, sizing and trades."""

STUDIES = ("trade", "landscape", "calibrate")  # the commands that write files of their own, and no `Result`

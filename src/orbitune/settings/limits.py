"""Sizes past which input is refused at once. Each is well above real use."""

MAX_FILE_BYTES = 200_000_000  # also for what an xlsx file unpacks to
MAX_NESTING = 64  # levels of JSON or XML
MAX_TARGETS = 1_000_000
MAX_SATELLITES = 100_000
MAX_WINDOW_HOURS = 366 * 24
MAX_OFFSET_DAYS = 3660
MAX_SAMPLES = 2_000_000
MIN_PERIGEE_KM = 100.0
MAX_ALTITUDE_KM = 200_000.0

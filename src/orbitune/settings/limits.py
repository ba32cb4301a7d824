"""Sizes past which input is refused at once. Each is well above real use."""

MAX_FILE_BYTES = 200_000_000  # also for what a zip archive or an xlsx file unpacks to
MAX_NESTING = 64  # levels of JSON or XML
MAX_LINES = 5_000_000
MAX_COLUMNS = 16_384  # as in Excel
MAX_JSON_VALUES = 20_000_000
MAX_JSON_CONTAINERS = 6_000_000  # lists and objects; a GeoJSON point has four
MAX_XML_ELEMENTS = 3_000_000  # an OMM has 30 to 60
MAX_FEATURES = 1_000_000
MAX_RINGS = 200_000
MAX_CORNERS = 4_000_000  # Natural Earth's finest map of all countries has about 550,000
MAX_TARGETS = 1_000_000
MAX_SATELLITES = 100_000
MAX_WINDOW_HOURS = 366 * 24
MAX_OFFSET_DAYS = 3660
MAX_SAMPLES = 2_000_000
MIN_PERIGEE_KM = 100.0
MAX_ALTITUDE_KM = 200_000.0

"""To be deleted once all import these from `orbitune.io.tle`."""

from orbitune.io.tle import format_omm_json as format_omm_json
from orbitune.io.tle import format_omm_xml as format_omm_xml

"""Physical constants, each with its source."""

import math

EARTH_RADIUS_KM = 6378.137  # WGS-84 equatorial radius; also the kernels' unit of length
ASTRONOMICAL_UNIT_KM = 149_597_870.7  # IAU 2012
MU_KM3_S2 = 398600.4418  # WGS-84
MU_KM3_MIN2 = MU_KM3_S2 * 3600.0
EARTH_RATE_RAD_MIN = 7.2921158553e-5 * 60.0  # rate of mean sidereal time, IAU 1982
SUN_RATE_RAD_MIN = 2.0 * math.pi / (365.2421897 * 1440.0)  # one turn in a tropical year
MINUTES_PER_DAY = 1440.0
CRITICAL_INCLINATIONS_DEG = (63.435, 116.565)  # cos^2 i = 1/5, where J2 leaves the perigee still
DEEP_SPACE_PERIOD_MIN = 225.0  # SGP4 adds lunar, solar and resonance terms from here up (Spacetrack Report 3)

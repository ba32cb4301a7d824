# The inclination follows from the altitude.
sun_synchronous: true

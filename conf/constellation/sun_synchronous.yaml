# Sun-synchronous orbits.
sun_synchronous: true

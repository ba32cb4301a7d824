# Near-circular orbits: 550 km and 60 degrees, unless set.
perigee_km: null

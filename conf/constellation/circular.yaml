# Near-circular orbits.
perigee_km: null

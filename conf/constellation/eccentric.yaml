# Free perigee, apogee, inclination and argument of perigee.
perigee_km: [400, 800]
excess_km: [0, 11000]
inclination_deg: [30, 90]

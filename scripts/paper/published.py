"""The paper's values. Pairs are its hard coverage in % and mean maximum revisit time in minutes."""

WALKER = (40.33, 48.0)
RECOVERY = {"Initial": (32.41, 136.2), "Optimized": (40.34, 48.0), "Walker 24/6/1": WALKER}
RECOVERY_SOFT = {"Initial": (41.86, 127.5), "Optimized": (50.32, 73.5), "Walker 24/6/1": (50.32, 73.5)}

EUROPE = {"Walker 4/2/1": (9.97, 247.5), "Optimized": (99.25, 3.7)}
EUROPE_SOFT = {"Walker 4/2/1": (12.37, 208.9), "Optimized": (97.99, 54.9)}
EUROPE_PLANES = {  # by the columns of elements.csv
    "inclination_deg": (62.6, 65.3),
    "raan_deg": (336.6, 155.6),
    "eccentricity": (0.398, 0.402),
    "arg_perigee_deg": (276.2, 266.5),
    "perigee_km": (685, 687),
    "apogee_km": (10011, 10193),
}

BASELINES = {  # over five seeds, but for the one gradient run
    "gradient": ("Gradient", "40.34 / 48.0"),
    "sa": ("Simulated annealing", "34.33–36.54 / 73.9–80.5"),
    "ga": ("Genetic algorithm", "37.83–38.69 / 60.3–62.2"),
    "de": ("TwoPointsDE", "35.77–37.44 / 68.5–76.1"),
}

ABLATIONS = {  # by the options of the config group
    "baseline": ("Defaults", (40.34, 48.0)),
    "coverage_only": ("(a) Coverage only", (40.76, 126.7)),
    "revisit_only": ("(a) Revisit only", (40.34, 48.0)),
    "tau_3_1": ("(b) τ 3° for coverage, 1° for revisit", (39.04, 54.9)),
    "tau_1_3": ("(b) τ 1° for coverage, 3° for revisit", (40.11, 58.3)),
    "lambda_0p01": ("(c) λ = 0.01", (40.06, 59.8)),
    "lambda_1": ("(c) λ = 1", (40.34, 47.9)),
    "beta_1": ("(d) β = 1 min", (38.58, 55.3)),
    "beta_100": ("(d) β = 100 min", (40.08, 68.9)),
}
RANDOM_MEAN, RANDOM_RANGE = "39.73 ± 0.46 / 61.7 ± 4.7", "38.82–40.34 / 47.8–64.1"

# Europe within 25°W–45°E and 34°–72°N.
kind: europe

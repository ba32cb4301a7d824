# Needs targets.name (countries or continents) or targets.file (GeoJSON).
kind: region

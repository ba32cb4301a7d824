# Areas from targets.name or targets.file.
kind: region

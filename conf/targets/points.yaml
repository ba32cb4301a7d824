# Sites from targets.file or targets.sites.
kind: points

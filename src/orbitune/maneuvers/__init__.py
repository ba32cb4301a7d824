"""Plans of burns along the track: for a flying fleet that is reconfigured, and for a launch's deployment."""

"""The smallest fleet that meets a requirement."""

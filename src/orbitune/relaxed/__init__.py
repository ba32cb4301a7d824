"""The relaxed loss and its back ends."""

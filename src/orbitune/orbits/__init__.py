"""Elements, Walker patterns, propagation, frames and the Sun."""

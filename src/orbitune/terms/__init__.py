"""The terms of the loss, and designs measured by them. Only a relaxed form imports torch."""

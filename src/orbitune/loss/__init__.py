"""The relaxed coverage and revisit in PyTorch, and the loss as a weighted sum of terms."""

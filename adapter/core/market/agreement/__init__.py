"""Staying in step with the neighbour: rejections, restores, and catching up."""

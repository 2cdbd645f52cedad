"""What traders and operators may see of the market."""

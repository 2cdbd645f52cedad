"""What traders, operators and the public may see of the market, and drafts to send."""

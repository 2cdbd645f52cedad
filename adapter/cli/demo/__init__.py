"""`tieline demo`: two real nodes and their traders play a border on a sandbox clock."""

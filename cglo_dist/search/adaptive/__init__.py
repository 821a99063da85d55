"""The default method: CGLO with adaptive replication, splitting regions and trust regions."""

"""Cases that break what the routes take for granted, against independent truth."""

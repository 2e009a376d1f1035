"""The driver: its loop, its books, and its side of each worker. It knows no batch system."""

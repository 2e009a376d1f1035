"""The driver and the clusters it runs on."""

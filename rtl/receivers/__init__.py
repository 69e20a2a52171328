"""The receivers' datapaths, a folder for each family."""

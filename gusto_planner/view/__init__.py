"""The 3D view in a browser, on viser, which is an optional extra."""

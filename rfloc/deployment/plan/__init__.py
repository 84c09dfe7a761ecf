"""`rfloc plan`: what a layout of APs will achieve."""

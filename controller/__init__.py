"""The controller: decisions without I/O or clock, and a thin Ryu app around them. Private."""

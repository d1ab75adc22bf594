"""What runs inside a testbed's namespaces."""

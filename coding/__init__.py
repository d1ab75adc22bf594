"""The field, the code and the schedules. No I/O."""

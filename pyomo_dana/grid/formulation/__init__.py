"""The model of a study: one function per law, composed into sparse arrays."""

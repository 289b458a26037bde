"""The compiled modules: thin Cython bindings of csrc/ that release the GIL."""

"""The C API for Cython. It has no Python names; capi.pxd declares its C ones."""

__pyx_capi__: dict[str, object]

"""Names from outside JAX's stable interface, which may move. A missing one is None, and costs only speed."""

import importlib
from typing import Any


def _find(module: str, name: str) -> Any:
    try:
        return getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError):
        return None


Literal = _find("jax.extend.core", "Literal")
trace_state = _find("jax.extend.core", "get_opaque_trace_state")
make_cpu_client = _find("jaxlib.xla_client", "make_cpu_client")
batched_device_put = _find("jaxlib.xla_client", "batched_device_put")
as_function = _find("jax.extend.core", "jaxpr_as_fun")

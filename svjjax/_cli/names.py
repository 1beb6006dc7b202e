"""Models by the names that the command line uses."""

import re

import svjjax as sj


def model_names() -> dict[str, type[sj.Model]]:
    """Such as "heston-kou" for `HestonKou`."""
    classes = (
        value for value in vars(sj).values() if isinstance(value, type) and issubclass(value, sj.Model)
    )
    return {
        re.sub(r"(?<=[a-z])(?=[A-Z])", "-", cls.__name__).lower(): cls
        for cls in classes
        if cls is not sj.Model
    }


def model_class(name: str) -> type[sj.Model]:
    """Letter case, hyphens and underscores do not matter."""
    for spelling, cls in model_names().items():
        if re.sub(r"[-_ ]", "", name.lower()) == spelling.replace("-", ""):
            return cls
    raise ValueError(f"unknown model {name!r}; choose from {', '.join(model_names())}")

"""Variables that describe another container, and only look like our settings.

Kubernetes gives each pod variables for every Service in its namespace, and Docker does so for
each `--link`. For one named `warnrelay` or `warnrelay-http`, they begin with our prefix.
"""

import re
from collections.abc import Mapping

_NUMBER = r"\d+"
_HOST = r"[0-9a-fA-F.:]+"
_PROTOCOL = r"(tcp|udp|sctp)"
_URL = rf"{_PROTOCOL}://.+"
_ONE_PORT = r"_PORT_\d+_(TCP|UDP|SCTP)"

# How the name ends, and the value. Both must fit, so WARNRELAY_PORT=9276 is still a mistake.
_FORMS = (
    (r"_SERVICE_HOST", _HOST),
    (r"_SERVICE_PORT(_\w+)?", _NUMBER),
    (r"_PORT", _URL),
    (rf"{_ONE_PORT}(_START|_END)?", _URL),  # START and END are Docker's, for a run of ports
    (rf"{_ONE_PORT}_PROTO", _PROTOCOL),
    (rf"{_ONE_PORT}_PORT(_START|_END)?", _NUMBER),
    (rf"{_ONE_PORT}_ADDR", _HOST),
)


def without_injected(variables: Mapping[str, str]) -> dict[str, str]:
    """The names must be in upper case."""
    links = [name for name, value in variables.items() if _names_a_link(name, value)]
    # Docker also copies the linked container's own variables, as ALIAS_ENV_NAME.
    copies = tuple(name.removesuffix("NAME") + "ENV_" for name in links)
    kept = {}
    for name, value in variables.items():
        if name in links or name.startswith(copies) or _gives_an_address(name, value):
            continue
        kept[name] = value
    return kept


def _gives_an_address(name: str, value: str) -> bool:
    return any(
        re.fullmatch(f".+{ending}", name) and re.fullmatch(form, value) for ending, form in _FORMS
    )


def _names_a_link(name: str, value: str) -> bool:
    """Docker sets ALIAS_NAME=/container/alias, which must not become our `name`."""
    path = re.fullmatch(r"/[^/]+/([^/]+)", value)
    if not path:
        return False
    alias = path[1].upper().replace("-", "_")
    return name == f"{alias}_NAME"

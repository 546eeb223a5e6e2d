"""Have `powerio` turn another format into a MATPOWER struct, and refuse if it reports a loss."""

import re
from typing import Any

from rspace.case.matlab.interpreter import run
from rspace.case.matlab.values import Budget, exported
from rspace.errors import InputError

#: Findings that leave the network and its costs as they are. Any other is refused.
_HARMLESS = re.compile(
    r"\.(EXTRAS_DROPPED|AREAS_DROPPED|RATING_SET_DROPPED|REFERENCE_MISSING) "
    r"|out of service (load|shunt)\(s\) dropped|emergency voltage band|switched shunt control"
    r"|area record\(s\) carry|`detailed_connectivity`|branch solution|branch name"
)


def to_matpower(text: str, form: str, origin: str, handled: str = "") -> tuple[dict[str, Any], Any]:
    """Return the fields and `powerio`'s network. The caller makes up for the loss `handled`."""
    try:
        import powerio
    except ImportError:
        message = f'{origin}: this format is read with the extra: pip install ".[formats]"'
        raise InputError(message) from None
    try:
        module = powerio.parse(text.encode(), format=form, name="case")
        result = powerio.emit(module, "matpower")
    except ValueError as error:
        raise InputError(f"{origin}: {error}") from None
    for finding in (*module.diagnostics, *result.diagnostics):
        is_handled = handled and handled in finding.message
        if not (is_handled or _HARMLESS.search(f"{finding.code} {finding.message}")):
            raise InputError(f"{origin}: cannot be converted without a change: {finding.message}")
    fields = run(str(result.text), f"{origin}, as converted", lambda name: None, Budget())
    return exported(fields), module.value
